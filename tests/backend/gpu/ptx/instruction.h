// The decoded form of a PTX instruction. `parser.py` reads these enumerations and fills the fields.
#pragma once
#include <cstdint>

using Word = uint64_t;  // the content of a register in one thread, whatever its type
using Mask = uint32_t;  // a bit for each lane of a warp
constexpr int WARP_SIZE = 32;

struct alignas(64) Register {
    Word lane[WARP_SIZE];
};

enum Opcode {
    UNKNOWN, LD, ST, BRA, BAR, RET,
    MOV, ADD, SUB, MUL, MUL_HI, MUL_WIDE, MAD, MAD_WIDE, FMA, DIV, REM, ABS, NEG, MIN, MAX,
    AND, OR, XOR, NOT, SHL, SHR, BREV, BFIND, CLZ, POPC, BFI, BFE, DP2A, PACK, UNPACK,
    SETP, SELP, CVT, RCP, SQRT, RSQRT, EX2, LG2, COPYSIGN,
};
enum Type { U8, U16, U32, U64, S8, S16, S32, S64, F32, F64 };
enum Space { GLOBAL, READ_ONLY, SHARED, LOCAL };  // READ_ONLY is global memory, by ld.global.nc
enum Rounding { KEEP_FRACTION, RNI, RZI, RMI, RPI };
enum Outcome { LESS = 1, EQUAL = 2, GREATER = 4, UNORDERED = 8 };
// The first registers. NONE stands for an operand that is absent, DISCARD for an unused result.
enum Special { NONE, DISCARD, TID, NTID, CTAID, NCTAID };

struct Instruction;
using Handler = void (*)(const Instruction&, Register*, Mask);

struct Instruction {
    int64_t opcode, type, source_type;
    // LD and ST: the Space. SETP: the Outcomes that give true. CVT: the Rounding.
    // RCP and RSQRT: how many low bits of the result are zero. BFIND: whether it is .shiftamt.
    int64_t mode;
    int64_t flushes;  // .ftz: subnormal floats count as zero
    int64_t guard, guard_is_negated;
    int64_t result, second_result, a, b, c, d;  // registers; each constant has one too
    int64_t offset;                             // LD and ST: in bytes. BRA: the target
    // A vector access is decoded into its elements. The first has the bytes of all, the rest 0.
    int64_t access_bytes;
    int64_t issue_slots, double_operations;  // estimates, for `counters.h`
    Handler handler;                         // of arithmetic
};

inline int bytes_of(int64_t type) { return type == F32 ? 4 : type == F64 ? 8 : 1 << type % 4; }

template <class Action>
inline void for_each_lane(Mask lanes, Action action) {
    if (lanes == UINT32_MAX) {
#pragma GCC unroll 8
        for (int lane = 0; lane < WARP_SIZE; ++lane) action(lane);
    } else {
        for (; lanes; lanes &= lanes - 1) action(__builtin_ctz(lanes));
    }
}

struct Fault {
    const char* text;
};
