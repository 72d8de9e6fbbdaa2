// The instructions that only touch registers, after NVIDIA's "Parallel Thread Execution ISA".
// Each is a loop over the lanes of a warp, which the host's compiler turns into vector code.
// Those that a card only approximates (.approx) are computed to full precision.
#pragma once
#include <algorithm>
#include <bit>
#include <cmath>
#include <limits>
#include <type_traits>

#include "instruction.h"

template <class T> constexpr int BITS = 8 * sizeof(T);

inline float flushed(float value, float smallest) {
    return std::fabs(value) < smallest ? std::copysign(0.0f, value) : value;
}

// A register's content as a T. Floats below `smallest` are flushed to zero.
template <class T>
inline T value_of(Word word, float smallest) {
    if constexpr (std::is_same_v<T, double>) return std::bit_cast<double>(word);
    else if constexpr (std::is_same_v<T, float>) return flushed(std::bit_cast<float>((uint32_t)word), smallest);
    else return (T)word;
}

template <class T>
inline Word word_of(T value, float smallest) {
    if constexpr (std::is_same_v<T, double>) return std::bit_cast<Word>(value);
    else if constexpr (std::is_same_v<T, float>) return std::bit_cast<uint32_t>(flushed(value, smallest));
    else return (Word)value;
}

// The operands of an instruction in one lane: as a T, and as they are in the registers.
template <class T>
struct Operands {
    T a, b, c;
    Word raw_a, raw_b, raw_c, raw_d;
    int64_t mode;
};

// The handler that sets the result of each active lane to `Formula`(operands).
template <class T, class Formula>
void apply(const Instruction& instruction, Register* registers, Mask active) {
    const float smallest = instruction.flushes ? std::numeric_limits<float>::min() : 0;
    const Word *a = registers[instruction.a].lane, *b = registers[instruction.b].lane;
    const Word *c = registers[instruction.c].lane, *d = registers[instruction.d].lane;
    const int64_t mode = instruction.mode;
    Word* result = registers[instruction.result].lane;
#pragma GCC ivdep
    for (Word lane = 0; lane < WARP_SIZE; ++lane) {
        const Operands<T> operands{
            value_of<T>(a[lane], smallest), value_of<T>(b[lane], smallest), value_of<T>(c[lane], smallest),
            a[lane], b[lane], c[lane], d[lane], mode,
        };
        const Word taken = -((Word)active >> lane & 1);
        result[lane] = (word_of(Formula{}(operands), smallest) & taken) | (result[lane] & ~taken);
    }
}

#define FORMULA(expression) apply<T, decltype([](const Operands<T>& x) { return expression; })>

inline Word low_bits(Word word, Word count) { return count >= 64 ? word : word & ((1ULL << count) - 1); }

inline Word reversed_bits(Word word, int count) {
    Word reversed = 0;
    for (int bit = 0; bit < count; ++bit) reversed = reversed << 1 | (word >> bit & 1);
    return reversed;
}

template <class T>
inline Word compared(T a, T b, int64_t wanted) {
    const Word less = a < b, equal = a == b, greater = a > b, unordered = 1 ^ (less | equal | greater);
    return (wanted & (less * LESS | equal * EQUAL | greater * GREATER | unordered * UNORDERED)) != 0;
}

template <class T>
inline T shifted_right(T value, uint32_t count) {
    if constexpr (std::is_signed_v<T>) return value >> std::min<uint32_t>(count, BITS<T> - 1);
    else return count < BITS<T> ? value >> count : 0;
}

template <class T>
inline T extracted_field(T value, uint8_t start, uint8_t length) {
    const Word field = low_bits(shifted_right(value, start), length);
    const bool is_negative = std::is_signed_v<T> && length && field >> std::min(length - 1, 63) & 1;
    return is_negative ? field | ~low_bits(~0ULL, length) : field;
}

inline Word inserted_field(Word field, Word base, uint8_t start, uint8_t length) {
    const Word place = start < 64 ? low_bits(~0ULL, length) << start : 0;
    return (base & ~place) | (field << start % 64 & place);
}

// A conversion from a real number saturates, and takes NaN to zero.
template <class To, class From>
inline To converted(From value, int64_t rounding) {
    if constexpr (std::is_floating_point_v<From>) {
        value = rounding == RNI ? std::rint(value) : rounding == RZI ? std::trunc(value)
            : rounding == RMI ? std::floor(value) : rounding == RPI ? std::ceil(value) : value;
        if constexpr (std::is_integral_v<To>) {
            constexpr To lowest = std::numeric_limits<To>::min(), highest = std::numeric_limits<To>::max();
            return value != value ? 0 : value <= (From)lowest ? lowest : value >= (From)highest ? highest : (To)value;
        }
    }
    return (To)value;
}

template <class T>
inline T truncated(T value, int64_t zero_bits) {
    return value_of<T>(word_of(value, 0) >> zero_bits << zero_bits, 0);
}

template <class T>
void unpack(const Instruction& instruction, Register* registers, Mask active) {
    for_each_lane(active, [&](int lane) {
        const Word whole = low_bits(registers[instruction.a].lane[lane], BITS<T>);
        registers[instruction.result].lane[lane] = low_bits(whole, BITS<T> / 2);
        registers[instruction.second_result].lane[lane] = whole >> BITS<T> / 2;
    });
}

template <class T>
Handler real_handler(int64_t opcode) {
    switch (opcode) {
    case ADD: return FORMULA(x.a + x.b);
    case SUB: return FORMULA(x.a - x.b);
    case MUL: return FORMULA(x.a * x.b);
    case FMA: return FORMULA(std::fma(x.a, x.b, x.c));
    case DIV: return FORMULA(x.a / x.b);
    case ABS: return FORMULA(std::fabs(x.a));
    case NEG: return FORMULA(-x.a);
    case MIN: return FORMULA(std::fmin(x.a, x.b));
    case MAX: return FORMULA(std::fmax(x.a, x.b));
    case SETP: return FORMULA(compared(x.a, x.b, x.mode));
    case RCP: return FORMULA(truncated<T>(1 / x.a, x.mode));
    case SQRT: return FORMULA(std::sqrt(x.a));
    case RSQRT: return FORMULA(truncated<T>(1 / std::sqrt(x.a), x.mode));
    case EX2: return FORMULA(std::exp2(x.a));
    case LG2: return FORMULA(std::log2(x.a));
    case COPYSIGN: return FORMULA(std::copysign(x.b, x.a));
    default: return nullptr;
    }
}

// Bits above those of its type may be anything in a register, since every reader drops them.
template <class T>
Handler integer_handler(int64_t opcode) {
    using Unsigned = std::make_unsigned_t<T>;
    using Widest = std::conditional_t<std::is_signed_v<T>, __int128, unsigned __int128>;
    using Wide = std::conditional_t<sizeof(T) == 8, Widest, Word>;
    switch (opcode) {
    case MUL_WIDE: return FORMULA((Word)x.a * (Word)x.b);
    case MAD_WIDE: return FORMULA((Word)x.a * (Word)x.b + x.raw_c);
    case MUL_HI: return FORMULA((T)((Wide)x.a * (Wide)x.b >> BITS<T>));
    case DIV: return FORMULA(x.b ? (T)((Widest)x.a / x.b) : (T)-1);
    case REM: return FORMULA(x.b ? (T)((Widest)x.a % x.b) : (T)-1);
    case ABS: return FORMULA(x.a > 0 ? x.raw_a : -x.raw_a);
    case MIN: return FORMULA(x.a < x.b ? x.raw_a : x.raw_b);
    case MAX: return FORMULA(x.a < x.b ? x.raw_b : x.raw_a);
    case SHR: return FORMULA(shifted_right(x.a, x.raw_b));
    case SETP: return FORMULA(compared(x.a, x.b, x.mode));
    case BFE: return FORMULA(extracted_field(x.a, x.raw_b, x.raw_c));
    case PACK: return FORMULA(low_bits(x.raw_a, BITS<T> / 2) | x.raw_b << BITS<T> / 2);
    case UNPACK: return unpack<T>;
    }
    if constexpr (std::is_unsigned_v<T>) {
        switch (opcode) {
        case BREV: return FORMULA(reversed_bits(x.a, BITS<T>));
        case CLZ: return FORMULA(std::countl_zero<Unsigned>(x.a));
        case POPC: return FORMULA(std::popcount<Unsigned>(x.a));
        case BFIND:
            return FORMULA(!x.a ? -1 : x.mode ? std::countl_zero(x.a) : BITS<T> - 1 - std::countl_zero(x.a));
        case DP2A:
            return FORMULA(x.raw_c + low_bits(x.raw_a, 16) * low_bits(x.raw_b, 8)
                + low_bits(x.raw_a >> 16, 16) * low_bits(x.raw_b >> 8, 8));
        }
    }
    return nullptr;
}

// Those that are the same for integers of any width and sign. A predicate is the lowest bit.
inline Handler word_handler(int64_t opcode) {
    using T = Word;
    switch (opcode) {
    case MOV: return FORMULA(x.a);
    case SELP: return FORMULA(x.c & 1 ? x.a : x.b);
    case ADD: return FORMULA(x.a + x.b);
    case SUB: return FORMULA(x.a - x.b);
    case MUL: return FORMULA(x.a * x.b);
    case MAD: return FORMULA(x.a * x.b + x.c);
    case NEG: return FORMULA(-x.a);
    case AND: return FORMULA(x.a & x.b);
    case OR: return FORMULA(x.a | x.b);
    case XOR: return FORMULA(x.a ^ x.b);
    case NOT: return FORMULA(~x.a);
    case SHL: return FORMULA(x.a << (x.b & 63) & -(Word)((uint32_t)x.b < 64));
    case BFI: return FORMULA(inserted_field(x.a, x.b, x.c, x.raw_d));
    default: return nullptr;
    }
}

// Calls `action` with a zero of the C++ type that stands for a PTX type.
template <class Action>
auto with_type(int64_t type, Action action) {
    switch (type) {
    case U8: return action(uint8_t{});
    case U16: return action(uint16_t{});
    case U32: return action(uint32_t{});
    case S8: return action(int8_t{});
    case S16: return action(int16_t{});
    case S32: return action(int32_t{});
    case S64: return action(int64_t{});
    case F32: return action(float{});
    case F64: return action(double{});
    default: return action(uint64_t{});
    }
}

template <class To, class T>
Handler conversion_handler() {
    if constexpr (std::is_integral_v<To> && std::is_integral_v<T> && sizeof(To) > sizeof(T))
        return std::is_signed_v<T> && std::is_unsigned_v<To> ? FORMULA((To)x.a) : FORMULA(x.a);
    else return FORMULA(converted<To>(x.a, x.mode));
}

// Null for an instruction that is not known.
inline Handler handler_of(const Instruction& instruction) {
    const int64_t opcode = instruction.opcode;
    if (opcode == MOV || opcode == SELP) return word_handler(opcode);
    return with_type(instruction.source_type, [&]<class T>(T) -> Handler {
        if (opcode == CVT)
            return with_type(instruction.type, []<class To>(To) { return conversion_handler<To, T>(); });
        if constexpr (std::is_floating_point_v<T>) return real_handler<T>(opcode);
        else if constexpr (sizeof(T) == 1) return nullptr;
        else return word_handler(opcode) ? word_handler(opcode) : integer_handler<T>(opcode);
    });
}
