// Loads and stores, with checks of bounds, alignment and races. Global memory is the host's own.
#pragma once
#include <algorithm>
#include <vector>

#include "arithmetic.h"
#include "races.h"

// The bytes of an array that a kernel is given.
struct Span {
    Word begin, end;
    // Where the kernel may write to it, or to an array that overlaps it: the index of the history
    // of its first byte, and log2 of the bytes for each history. Otherwise -1, as reads cannot race.
    int64_t first_history, history_shift;

    bool holds(Word address, Word bytes) const { return begin <= address && address < end && address + bytes <= end; }
};

class Memory {
public:
    RaceDetector races;

    // With `keeps_global`, stores to global memory are dropped, and races are not looked for.
    void start_launch(
        const Span* arrays, int64_t array_count, int64_t history_count,
        int64_t shared_bytes, int64_t local_bytes, int64_t threads, bool keeps_global
    ) {
        spans = arrays, span_count = array_count, local_size = local_bytes, is_dry = keeps_global;
        shared.resize(shared_bytes), local.resize(local_bytes * threads);
        if ((int64_t)global_histories.size() < history_count) global_histories.resize(history_count);
        if ((int64_t)shared_histories.size() < shared_bytes) shared_histories.resize(shared_bytes);
        races.start_launch();
    }

    const Span& span_at(Word address, Word bytes) const {
        for (const Span* span = spans; span < spans + span_count; ++span)
            if (span->holds(address, bytes)) return *span;
        throw Fault{address < 4096 ? "a null pointer" : "global memory out of bounds"};
    }

    // Runs LD or ST in the `active` lanes of the warp that starts at `first_thread`.
    void access(const Instruction& instruction, Register* registers, Mask active, unsigned first_thread) {
        find_addresses(instruction, registers[instruction.a]);
        const Word bytes = bytes_of(instruction.type);
        const bool writes = instruction.opcode == ST;
        char* base = nullptr;  // where on the host the addresses count from
        if (instruction.mode == LOCAL) {
            if (!are_inside(instruction, active, 0, local_size)) throw Fault{"local memory out of bounds"};
            for (int lane = 0; lane < WARP_SIZE; ++lane) addresses.lane[lane] += (first_thread + lane) * local_size;
            base = local.data();
        } else if (instruction.mode == SHARED) {
            if (!are_inside(instruction, active, 0, shared.size())) throw Fault{"shared memory out of bounds"};
            if (!is_dry) races.check_shared(shared_histories.data(), addresses, active, writes, first_thread);
            base = shared.data();
        } else {
            const Span& span = span_at(addresses.lane[__builtin_ctz(active)], bytes);
            const bool can_race = span.first_history >= 0 || (writes && !is_dry);
            if (can_race || !are_inside(instruction, active, span.begin, span.end))
                check_each_lane(instruction, active, first_thread, &span);
            if (writes && is_dry) return;
        }
        Word* values = registers[writes ? instruction.b : instruction.result].lane;
        with_type(instruction.type, [&]<class T>(T) {
            using RealBits = std::conditional_t<sizeof(T) == 4, uint32_t, uint64_t>;
            using Bits = std::conditional_t<std::is_integral_v<T>, T, RealBits>;
            const auto place = [=, this](int lane) { return (Bits*)((Word)base + addresses.lane[lane]); };
            if (writes) for_each_lane(active, [=](int lane) { *place(lane) = values[lane]; });
            else for_each_lane(active, [=](int lane) { values[lane] = *place(lane); });
        });
    }

    Register addresses;  // of the last access

private:
    const Span* spans;
    int64_t span_count, local_size;
    bool is_dry;
    std::vector<char> shared, local;
    std::vector<History> global_histories, shared_histories;

    void find_addresses(const Instruction& instruction, const Register& bases) {
        const Word offset = instruction.offset, width = instruction.mode == SHARED ? UINT32_MAX : UINT64_MAX;
#pragma GCC ivdep
        for (int lane = 0; lane < WARP_SIZE; ++lane) addresses.lane[lane] = (bases.lane[lane] + offset) & width;
    }

    // Whether all active lanes stay between `begin` and `end`. It also checks their alignment.
    bool are_inside(const Instruction& instruction, Mask active, Word begin, Word end) const {
        const Word bytes = bytes_of(instruction.type), low = std::max<Word>(instruction.access_bytes, 1) - 1;
        if (end - begin < bytes) return false;
        const Word last = end - begin - bytes, OUTSIDE = 1ULL << 63;
        Word problems = 0;
        for (Word lane = 0; lane < WARP_SIZE; ++lane) {
            const Word address = addresses.lane[lane], taken = -((Word)active >> lane & 1);
            problems |= ((address - begin > last ? OUTSIDE : 0) | (address & low)) & taken;
        }
        if (problems & low) throw Fault{"an access that is not aligned"};
        return !problems;
    }

    // For global memory that the kernel writes, or lanes that are not all in one array.
    void check_each_lane(const Instruction& instruction, Mask active, unsigned first_thread, const Span* span) {
        const Word bytes = bytes_of(instruction.type);
        const bool writes = instruction.opcode == ST, is_one_array = are_inside(instruction, active, span->begin, span->end);
        for_each_lane(active, [&](int lane) {
            const Word address = addresses.lane[lane];
            if (!is_one_array) span = &span_at(address, bytes);
            if (span->first_history >= 0) {
                History& history = global_histories[span->first_history + ((address - span->begin) >> span->history_shift)];
                if (instruction.mode == READ_ONLY) races.check_read_only(history);
                else races.check_global(history, writes, first_thread + lane);
            } else if (writes && !is_dry) throw Fault{"global memory out of bounds, in another array"};
        });
    }
};
