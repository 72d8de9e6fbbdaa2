// Counts what a card would do for the instructions that the interpreter runs, and keeps a MODEL of
// each warp's clock. The latencies are assumptions that no card has checked.
//
// Between two branches, an instruction starts as soon as its operands are ready, as the compiler
// may reorder them. A branch waits for all before it to have started.
#pragma once
#include <algorithm>
#include <unordered_set>
#include <vector>

#include "memory.h"

// Sums over the blocks that were run. `Counts` in kernel.py explains them.
struct Counts {
    double instructions, active_lanes, double_operations, sectors, useful_bytes, wavefronts;
    double l2_sectors, cycles, longest_cycles, blocks;
};

// For a run that counts nothing.
struct NoCounters {
    bool is_spent() const { return false; }
    void start_block() {}
    void count(int, const Instruction&, Mask, Mask) {}
    void pass_barrier() {}
    void end_block() {}
};

class Counters {
public:
    // `first_touches` gets the bytes that are read from, and written to, each array for the first time.
    Counters(
        const Memory& memory, const Span* spans, int64_t warps, int64_t registers, int64_t grid,
        double budget, Counts& counts, double* first_touches
    ) : memory(memory), spans(spans), register_count(registers), grid(grid), budget(budget),
        counts(counts), first_touches(first_touches), clocks(warps) {}

    bool is_spent() const { return counts.instructions >= budget; }

    void start_block() {
        in_l1.clear();
        for (Clock& clock : clocks) clock = {std::vector<double>(register_count)};
    }

    // `present` are the lanes at this instruction, and `active` those of them that pass its guard.
    void count(int warp, const Instruction& instruction, Mask present, Mask active) {
        Clock& clock = clocks[warp];
        const int64_t opcode = instruction.opcode, slots = instruction.issue_slots;
        counts.instructions += slots;
        counts.active_lanes += slots * __builtin_popcount(present);
        counts.double_operations += instruction.double_operations;
        double start = clock.last_branch;
        for (int64_t operand : {instruction.a, instruction.b, instruction.c, instruction.guard})
            start = std::max(start, clock.ready[operand]);
        double delay = instruction.double_operations ? DOUBLE * instruction.double_operations : slots ? SIMPLE : 0;
        if ((opcode == LD || opcode == ST) && active) {
            if (instruction.mode == GLOBAL) start = std::max(start, clock.last_store);  // it may alias that
            if (instruction.mode == GLOBAL && opcode == ST) clock.last_store = start;
            if (instruction.access_bytes) clock.last_delay = count_access(instruction, active);
            delay = clock.last_delay;
        }
        clock.ready[instruction.result] = clock.ready[instruction.second_result] = start + delay;
        clock.last_start = std::max(clock.last_start, start);
        clock.issued += slots;
        if (opcode == BRA || opcode == BAR || opcode == RET) {
            clock.last_branch = clock.last_start = std::max(clock.last_start, clock.last_branch + ISSUE * clock.issued) + BRANCH;
            clock.issued = 0;
        }
    }

    void pass_barrier() {
        const double time = latest() + BARRIER;
        for (Clock& clock : clocks) clock.last_branch = clock.last_start = time;
    }

    void end_block() {
        counts.cycles += latest();
        counts.longest_cycles = std::max(counts.longest_cycles, latest());
        counts.blocks += 1;
    }

private:
    static constexpr double ISSUE = 2, SIMPLE = 4, DOUBLE = 8, BRANCH = 8, BARRIER = 25;  // cycles
    static constexpr double SHARED_MEMORY = 30, L1 = 40, L2 = 270, DRAM = 550;
    static constexpr Word SECTOR = 32, LINE = 128, BANKS = 32;
    // An array this small stays in L1 from block to block, once the blocks outnumber the processors.
    static constexpr Word TABLE_BYTES = 32768, PROCESSORS = 132;

    struct Clock {
        std::vector<double> ready;  // when each register has its value
        double last_branch = 0, last_start = 0, last_store = 0, last_delay = 0, issued = 0;
    };

    const Memory& memory;
    const Span* spans;
    const int64_t register_count;
    const Word grid;
    const double budget;
    Counts& counts;
    double* first_touches;
    std::vector<Clock> clocks;
    std::unordered_set<Word> in_l1, in_l2;  // sectors; neither cache ever runs full

    double latest() const {
        double time = 0;
        for (const Clock& clock : clocks) time = std::max(time, clock.last_branch);
        return time;
    }

    // Returns the cycles until the access is done.
    double count_access(const Instruction& instruction, Mask active) {
        const Word bytes = instruction.access_bytes;
        if (instruction.mode == LOCAL) return counts.wavefronts += (bytes + 3) / 4, L1;
        std::vector<Word> places;
        for_each_lane(active, [&](int lane) { places.push_back(memory.addresses.lane[lane]); });
        std::sort(places.begin(), places.end());
        places.erase(std::unique(places.begin(), places.end()), places.end());
        if (instruction.mode == SHARED) {
            int conflicts[BANKS] = {};
            for (Word place : places)
                for (Word byte = 0; byte < bytes; byte += 4) ++conflicts[(place + byte) / 4 % BANKS];
            return counts.wavefronts += *std::max_element(conflicts, conflicts + BANKS), SHARED_MEMORY;
        }
        counts.useful_bytes += places.size() * bytes;
        double delay = L1;
        Word previous = 0;
        for (Word place : places) {
            counts.wavefronts += place / LINE != previous / LINE;
            if (place / SECTOR != previous / SECTOR) delay = std::max(delay, count_sector(place, instruction.opcode == ST));
            previous = place;
        }
        return delay;
    }

    double count_sector(Word address, bool writes) {
        counts.sectors += 1;
        const Span& span = memory.span_at(address, 1);
        const bool is_table = span.end - span.begin <= TABLE_BYTES && grid > PROCESSORS;
        if (!writes && (is_table || !in_l1.insert(address / SECTOR).second)) return L1;
        counts.l2_sectors += 1;
        if (!in_l2.insert(address / SECTOR * 2 + writes).second) return L2;
        first_touches[2 * (&span - spans) + writes] += SECTOR;
        return DRAM;
    }
};
