// Puts each group on slots of its own, and improves the placement by simulated annealing.
// layout.py explains the arrays. All sums are integers, so every compiler gives the same result.

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <vector>

namespace {

using Cost = int64_t;
constexpr int luts_per_tile = 8, slots_per_tile = 16, nobody = -1;
constexpr int kind_logic = 1;

// `turn` is the LUT of its tile at which a loose group starts.
struct Place { int16_t column, row, turn; };
struct Part { int32_t column, slot, enable; };
// One end of a wire: the group at the other, and how far that end lies right of this one.
struct End { int32_t other, column_offset, weight; };
struct Group { int32_t kind, loose, first_part, first_end; };

struct Tile {
    int32_t owner[slots_per_tile];
    int32_t enable[luts_per_tile / 2];
    uint16_t taken;
    uint8_t kind, load;
};

struct Annealer {
    int columns, rows, count;
    std::vector<Tile> tiles;
    // There is one more group, which marks the end of the last one's parts and ends.
    const Group *groups;
    const Part *parts;
    const End *ends;
    Place *places;
    Cost crowding = 0;
    uint64_t random_state = 0;

    // The move that is being tried: its cost, and the groups that it lifted, with their old places.
    struct Lifted { int group; Place from; bool placed; };
    std::vector<Lifted> lifted;
    Cost change = 0;

    // SplitMix64.
    uint64_t random() {
        uint64_t z = random_state += 0x9E3779B97F4A7C15;
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9;
        z = (z ^ z >> 27) * 0x94D049BB133111EB;
        return z ^ z >> 31;
    }

    const Part *first(int g) const { return parts + groups[g].first_part; }
    const Part *last(int g) const { return first(g + 1) - 1; }
    Tile &tile(Place at, const Part *part) {
        return tiles[at.row * columns + at.column + part->column];
    }

    // The two ends of a group's row are enough, since no row of logic has a gap.
    bool suits(int g, Place at) {
        return at.column >= 0 && at.column + last(g)->column < columns && at.row >= 0 &&
               at.row < rows && tile(at, first(g)).kind == groups[g].kind &&
               tile(at, last(g)).kind == groups[g].kind;
    }

    // A group that keeps `part` out of its slot, by being there or by needing another enable.
    int obstacle(Place at, const Part *part) {
        const Tile &t = tile(at, part);
        const int slot = part->slot + at.turn;
        if (t.taken >> slot & 1) return t.owner[slot];
        const bool clash = slot >= luts_per_tile && t.taken >> (slot ^ 1) & 1 &&
                           t.enable[(slot - luts_per_tile) / 2] != part->enable;
        return clash ? t.owner[slot ^ 1] : nobody;
    }

    bool is_free(int g, Place at) {
        for (const Part *part = first(g); part <= last(g); part++)
            if (obstacle(at, part) != nobody) return false;
        return true;
    }

    // Finds a turn at which the group fits, starting from that of `at`.
    bool find_turn(int g, Place &at) {
        if (!groups[g].loose) return is_free(g, at);
        for (int tried = 0; tried < luts_per_tile; tried++) {
            if (is_free(g, at)) return true;
            at.turn = (at.turn + 1) % luts_per_tile;
        }
        return false;
    }

    // A tile costs `crowding` times the square of its load, halved.
    void occupy(int g) {
        const Place at = places[g];
        for (const Part *part = first(g); part <= last(g); part++) {
            Tile &t = tile(at, part);
            const int slot = part->slot + at.turn;
            t.taken |= 1 << slot;
            t.owner[slot] = g;
            if (slot >= luts_per_tile) t.enable[(slot - luts_per_tile) / 2] = part->enable;
            change += crowding * t.load++;
        }
    }

    void vacate(int g) {
        const Place at = places[g];
        for (const Part *part = first(g); part <= last(g); part++) {
            Tile &t = tile(at, part);
            t.taken &= ~(1 << (part->slot + at.turn));
            change -= crowding * --t.load;
        }
    }

    // A wire that leaves its row or its column needs a switch, which costs like half a tile.
    static int half_tiles(int columns, int rows) {
        return 2 * (std::abs(columns) + std::abs(rows)) + (columns != 0) + (rows != 0);
    }

    Cost wiring_change(int g, Place to) const {
        const Place from = places[g];
        Cost total = 0;
        for (int e = groups[g].first_end; e < groups[g + 1].first_end; e++) {
            const Place other = places[ends[e].other];
            const int column = other.column + ends[e].column_offset;
            total += ends[e].weight * (half_tiles(column - to.column, other.row - to.row) -
                                       half_tiles(column - from.column, other.row - from.row));
        }
        return total / 2;
    }

    void lift(int g) {
        vacate(g);
        lifted.push_back({g, places[g], false});
    }

    void put(size_t index, Place at, Cost wiring) {
        const int g = lifted[index].group;
        change += wiring;
        places[g] = at;
        occupy(g);
        lifted[index].placed = true;
    }

    // Lifts whatever is in the way of `g`. A group that this move has placed stays.
    bool clear(int g, Place at, bool only_loose) {
        for (const Part *part = first(g); part <= last(g); part++) {
            for (int other; (other = obstacle(at, part)) != nobody;) {
                if (only_loose && !groups[other].loose) return false;
                for (const Lifted &each : lifted)
                    if (each.group == other) return false;
                lift(other);
            }
        }
        return true;
    }

    // A displaced loose group takes the best free place in its own tile or in a vacated one.
    bool rehouse(size_t index) {
        const int g = lifted[index].group;
        Place best = lifted[index].from;
        Cost least = find_turn(g, best) ? 0 : INT64_MAX;
        for (size_t mover = 0; mover < lifted.size(); mover++) {
            const int other = lifted[mover].group;
            if (mover && groups[other].loose) continue;
            for (int column = 0; column <= last(other)->column; column++) {
                Place at = lifted[mover].from;
                at.column += column;
                if (!find_turn(g, at)) continue;
                const Cost wiring = wiring_change(g, at);
                if (wiring < least) least = wiring, best = at;
            }
        }
        if (least == INT64_MAX) return false;
        put(index, best, least);
        return true;
    }

    // Moves `g`, and finds places for the groups that it displaces.
    bool rearrange(int g, Place to, Cost wiring, bool may_displace) {
        const Place from = places[g];
        lift(g);
        if (may_displace ? !clear(g, to, groups[g].loose) : !find_turn(g, to)) return false;
        put(0, to, wiring);
        for (size_t index = 1; index < lifted.size(); index++) {
            const int other = lifted[index].group;
            if (groups[other].loose) continue;
            Place at = from;
            // In another row it goes the opposite way. In the same, it passes to the other side.
            const int shift = to.column - from.column, width = last(g)->column + 1;
            const int step = to.row != from.row || std::abs(shift) >= width ? shift
                             : shift > 0                                    ? width
                                                                            : -width;
            at.column = places[other].column - step;
            if (!suits(other, at) || !clear(other, at, true)) return false;
            put(index, at, wiring_change(other, at));
        }
        for (size_t index = 1; index < lifted.size(); index++)
            if (!lifted[index].placed && !rehouse(index)) return false;
        return true;
    }

    void undo() {
        for (const Lifted &each : lifted)
            if (each.placed) vacate(each.group);
        for (const Lifted &each : lifted) {
            places[each.group] = each.from;
            occupy(each.group);
        }
    }

    // The move is kept if it costs at most an allowance, which is one of the 4096 `allowances`.
    void try_move(int g, const int32_t *allowances) {
        const uint64_t bits = random();
        auto field = [bits](int start, int size) { return int(bits >> start & ((1 << size) - 1)); };
        // Most moves are short. A hard block must be able to reach the next row of its kind.
        static constexpr int reaches[8] = {1, 1, 1, 2, 2, 3, 4, 8};
        const int reach = reaches[field(0, 3)] * (groups[g].kind == kind_logic ? 1 : 6);
        Place to = places[g];
        const int across = (field(3, 12) * (2 * reach + 1) >> 12) - reach;
        const int down = (field(15, 12) * (2 * reach + 1) >> 12) - reach;
        to.column += across, to.row += down;
        to.turn = groups[g].loose ? field(27, 3) : 0;
        if ((!across && !down) || !suits(g, to)) return;

        const Cost allowance = allowances[field(30, 12)], wiring = wiring_change(g, to);
        // Those that it displaces seldom gain enough to pay for a group that loses this much.
        if (wiring > 2 * allowance + 2 * crowding * slots_per_tile) return;
        Place spare = to;
        const bool may_displace = !groups[g].loose || field(42, 2) == 0 || !find_turn(g, spare);
        lifted.clear();
        change = 0;
        if (!rearrange(g, to, wiring, may_displace) || change > allowance) undo();
    }

    // Takes the nearest free place, searching in ever larger diamonds.
    bool settle(int g) {
        const Place wanted = places[g];
        for (int distance = 0; distance < columns + rows; distance++) {
            for (int down = -distance; down <= distance; down++) {
                for (const int side : {-1, 1}) {
                    Place at = {wanted.column, wanted.row, 0};
                    at.column += side * (distance - std::abs(down)), at.row += down;
                    if (!suits(g, at) || !find_turn(g, at)) continue;
                    places[g] = at;
                    occupy(g);
                    return true;
                }
            }
        }
        return false;
    }
};

}  // namespace

// The arguments of both functions, which annealing.py declares in the same order.
struct Arrays {
    int32_t columns, rows, count;
    const uint8_t *tile_kinds;
    const Group *groups;
    const Part *parts;
    const End *ends;
    Place *places;
    const int32_t *order;
};

static Annealer empty_chip(const Arrays &arrays) {
    Annealer chip{arrays.columns, arrays.rows, arrays.count, {}, arrays.groups,
                  arrays.parts, arrays.ends, arrays.places};
    chip.tiles.resize(chip.columns * chip.rows);
    for (size_t t = 0; t < chip.tiles.size(); t++) chip.tiles[t].kind = arrays.tile_kinds[t];
    return chip;
}

// Gives the groups in `order` the free places nearest to theirs. Returns whether all found one.
extern "C" int legalise(const Arrays *arrays) {
    Annealer chip = empty_chip(*arrays);
    return std::all_of(arrays->order, arrays->order + chip.count,
                       [&chip](int g) { return chip.settle(g); });
}

// Tries `sweeps` moves of each group in `order`, starting from a legal placement.
extern "C" void anneal(const Arrays *arrays, int sweeps, int crowding, const int32_t *allowances,
                       uint64_t seed) {
    Annealer chip = empty_chip(*arrays);
    chip.crowding = crowding, chip.random_state = seed;
    for (int index = 0; index < chip.count; index++) chip.occupy(arrays->order[index]);
    for (int sweep = 0; sweep < sweeps; sweep++) {
        for (int index = 0; index < chip.count; index++) {
            const int g = arrays->order[index];
            // Few of a hard block's moves hit a site.
            for (int tries = chip.groups[g].kind == kind_logic ? 1 : 16; tries--;)
                chip.try_move(g, allowances);
        }
    }
}
