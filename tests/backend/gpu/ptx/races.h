// Finds data races: two threads that touch one element, at least one to write it, with no barrier
// between them. Threads of different blocks never have one between them.
//
// Time is counted in phases. A new one starts with each block and after each barrier. For every
// element, a history keeps one write and one read. So a race is found in whatever order the
// interpreter happens to run the threads.
#pragma once
#include "instruction.h"

// A stamp is the phase times PHASE, plus the thread within its block.
struct History {
    uint64_t write, read;
};

class RaceDetector {
public:
    // Phases only grow, so histories of earlier launches count as empty and need no clearing.
    void start_launch() { launch_start = now += PHASE; }
    void start_block() { block_start = now += PHASE; }
    void pass_barrier() { now += PHASE; }

    void check_global(History& history, bool writes, unsigned thread) const {
        const bool was_read_elsewhere = is_of_other_block(history.read);
        if (!writes && was_read_elsewhere && history.write < launch_start) return;  // that read stays
        if (is_of_other_block(history.write) || was_read_elsewhere || !record(history, writes, now, thread))
            throw Fault{"a race in global memory"};
    }

    // The read-only cache does not see writes of the same launch, even those of the same thread.
    void check_read_only(History& history) const {
        if (history.write >= launch_start) throw Fault{"a read-only load of memory that the kernel writes"};
        history.read = launch_start;  // as if by another block, so that any later write races
    }

    // For a whole warp. There is a history for each byte.
    void check_shared(History* histories, const Register& addresses, Mask active, bool writes, unsigned first_thread) const {
        for_each_lane(active, [=, &addresses, now = now, block_start = block_start](int lane) {
            History& history = histories[addresses.lane[lane]];
            if (!writes && history.write < block_start) throw Fault{"a read of shared memory that nothing wrote"};
            if (!record(history, writes, now, first_thread + lane)) throw Fault{"a race in shared memory"};
        });
    }

private:
    static constexpr uint64_t PHASE = 2048, SEVERAL = PHASE - 1;  // the latter in place of a thread
    uint64_t now = 0, launch_start = 0, block_start = 0;

    bool is_of_other_block(uint64_t stamp) const { return stamp >= launch_start && stamp < block_start; }

    // Returns false for a race with another thread in the same phase.
    static bool record(History& history, bool writes, uint64_t now, unsigned thread) {
        const uint64_t stamp = now + thread;
        if (history.write >= now && history.write != stamp) return false;
        const bool is_read_by_others = history.read >= now && history.read != stamp;
        if (writes) history.write = stamp;
        else history.read = is_read_by_others ? now + SEVERAL : stamp;
        return !(writes && is_read_by_others);
    }
};
