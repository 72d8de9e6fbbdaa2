// Runs a kernel's PTX block by block, and a block warp by warp from one barrier to the next.
#include <mutex>
#include <vector>

#include "counters.h"

// What `kernel.py` passes, in the same order.
struct Launch {
    const Instruction* instructions;
    int64_t register_count;
    const Word (*presets)[2];  // (register, value) of each constant and parameter
    int64_t preset_count;
    const Span* spans;
    int64_t span_count, history_count, shared_bytes, local_bytes, grid, threads;
};

struct Failure {
    const char* text;
    int64_t instruction, block;
};

namespace {

// Lanes of a warp that are at the same instruction.
struct Path {
    int64_t position;
    Mask lanes;
};

struct Warp {
    std::vector<Register> registers;
    std::vector<Path> paths;  // of the lanes that can go on, the one furthest behind last

    void add(int64_t position, Mask lanes) {
        if (!lanes) return;
        auto place = paths.begin();
        while (place != paths.end() && place->position > position) ++place;
        if (place != paths.end() && place->position == position) place->lanes |= lanes;
        else paths.insert(place, {position, lanes});
    }

    Mask passing(const Instruction& instruction) const {
        Word lanes = 0;
        const Word* predicates = registers[instruction.guard].lane;
        for (Word lane = 0; lane < WARP_SIZE; ++lane) lanes |= (predicates[lane] & 1) << lane;
        return instruction.guard_is_negated ? ~lanes : lanes;
    }
};

void fill(Register& target, Word value) { std::fill_n(target.lane, WARP_SIZE, value); }

// Both are kept between launches, as allocating them would take longer than most kernels.
Memory memory;
Warp warps[1024 / WARP_SIZE];
std::mutex turn;  // as in a stream, one kernel runs at a time

template <class Observer>
class Interpreter {
public:
    Interpreter(const Launch& launch, Observer& observer, bool is_dry)
        : launch(launch), observer(observer), warp_count((launch.threads + WARP_SIZE - 1) / WARP_SIZE) {
        memory.start_launch(
            launch.spans, launch.span_count, launch.history_count,
            launch.shared_bytes, launch.local_bytes, launch.threads, is_dry
        );
        for (int number = 0; number < warp_count; ++number) {
            std::vector<Register>& registers = warps[number].registers;
            if ((int64_t)registers.size() < launch.register_count) registers.resize(launch.register_count);
            for (int64_t k = 0; k < launch.preset_count; ++k) fill(registers[launch.presets[k][0]], launch.presets[k][1]);
            for (int lane = 0; lane < WARP_SIZE; ++lane) registers[TID].lane[lane] = number * WARP_SIZE + lane;
            fill(registers[NTID], launch.threads);
            fill(registers[NCTAID], launch.grid);
            warps[number].paths.clear();
        }
    }

    // Runs the listed `blocks`, or all if there is no list. Returns false after a fault.
    bool run(const int64_t* blocks, int64_t count, Failure& failure) {
        int64_t block = 0;
        try {
            for (int64_t k = 0; k < count && !observer.is_spent(); ++k) run_block(block = blocks ? blocks[k] : k);
        } catch (const Fault& fault) {
            failure = {fault.text, current, block};
            return false;
        }
        return true;
    }

private:
    const Launch& launch;
    Observer& observer;
    const int warp_count;
    int64_t current = 0;           // the last instruction that could fault
    int64_t barrier, waiting = 0;  // where threads wait, and how many

    void run_block(int64_t block) {
        memory.races.start_block();
        observer.start_block();
        for (int number = 0; number < warp_count; ++number) fill(warps[number].registers[CTAID], block);
        for (int64_t start = 0;; start = barrier + 1) {
            waiting = 0;
            for (int number = 0; number < warp_count; ++number) {
                warps[number].add(start, low_bits(UINT32_MAX, launch.threads - number * WARP_SIZE));
                while (!warps[number].paths.empty()) run_path(number);
            }
            if (!waiting) return observer.end_block();
            current = barrier;
            if (waiting != launch.threads) throw Fault{"a barrier that some threads miss"};
            memory.races.pass_barrier();
            observer.pass_barrier();
        }
    }

    // Advances the lanes that are furthest behind, until they branch or catch up with others.
    void run_path(int number) {
        Warp& warp = warps[number];
        Register* registers = warp.registers.data();
        auto [position, lanes] = warp.paths.back();
        warp.paths.pop_back();
        const int64_t meeting = warp.paths.empty() ? -1 : warp.paths.back().position;
        for (; position != meeting; ++position) {
            const Instruction& instruction = launch.instructions[position];
            const Mask active = instruction.guard ? lanes & warp.passing(instruction) : lanes;
            const int64_t opcode = instruction.opcode;
            const bool leaves = opcode == BRA || opcode == BAR || opcode == RET;
            if (instruction.handler) instruction.handler(instruction, registers, active);
            else if (active && !leaves) {
                current = position;
                if (opcode != LD && opcode != ST) throw Fault{"an instruction that the interpreter does not know"};
                memory.access(instruction, registers, active, number * WARP_SIZE);
            }
            observer.count(number, instruction, lanes, active);
            if (!leaves || !active) continue;
            warp.add(position + 1, lanes & ~active);
            if (opcode == BRA) warp.add(instruction.offset, active);
            if (opcode == BAR) wait_at(position, active);
            return;
        }
        warp.add(position, lanes);
    }

    void wait_at(int64_t position, Mask lanes) {
        current = position;
        if (waiting && barrier != position) throw Fault{"threads wait at different barriers"};
        barrier = position;
        waiting += __builtin_popcount(lanes);
    }
};

}  // namespace

extern "C" void find_handlers(Instruction* instructions, int64_t count) {
    for (int64_t k = 0; k < count; ++k) instructions[k].handler = handler_of(instructions[k]);
}

extern "C" int run(const Launch* launch, Failure* failure) {
    const std::lock_guard lock(turn);
    NoCounters none;
    return Interpreter(*launch, none, false).run(nullptr, launch->grid, *failure);
}

// Runs some blocks without storing to global memory, until `budget` instructions are counted.
extern "C" int count(
    const Launch* launch, const int64_t* blocks, int64_t block_count, double budget,
    Counts* counts, double* first_touches, Failure* failure
) {
    const std::lock_guard lock(turn);
    const int64_t warp_count = (launch->threads + WARP_SIZE - 1) / WARP_SIZE;
    Counters counters(memory, launch->spans, warp_count, launch->register_count, launch->grid, budget, *counts, first_touches);
    return Interpreter(*launch, counters, true).run(blocks, block_count, *failure);
}
