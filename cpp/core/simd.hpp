// Vector types, and what kernels do with them beyond arithmetic.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstring>
#include <utility>

#include "core/buffer.hpp"
#include "core/dispatch.hpp"
#include "core/span.hpp"
#include "core/x86.hpp"

namespace balcore::simd {

template <class V>
using Element = std::decay_t<decltype(std::declval<V>()[0])>;

template <class V>
inline constexpr Index lanes = sizeof(V) / sizeof(Element<V>);

// As many values of another type.
template <class T, class V>
using Like = Vector<T, sizeof(T) * lanes<V>>;

// Integers as wide as the elements of V.
template <class V>
using Integers = Like<std::conditional_t<sizeof(Element<V>) == 4, std::int32_t, std::int64_t>, V>;

// Floats in the widest register. Data laid out in blocks of this size suit every level.
inline constexpr Index block = 16;

// ---- Making, loading and storing

template <class V>
BALCORE_INLINE void broadcast(Element<V> value, V& out) {
  out = value - V{};
}

template <class V>
BALCORE_INLINE V all(Element<V> value) {
  V out;
  broadcast(value, out);
  return out;
}

template <class V>
BALCORE_INLINE V load(const Element<V>* from) {
  return *reinterpret_cast<const typename VectorOf<Element<V>, sizeof(V)>::unaligned*>(from);
}

template <class V>
BALCORE_INLINE void store(Element<V>* to, const V& value) {
  *reinterpret_cast<typename VectorOf<Element<V>, sizeof(V)>::unaligned*>(to) = value;
}

// Only the first `count` lanes; the rest are 0.
template <class V>
BALCORE_INLINE void load_some(const Element<V>* from, Index count, V& out) {
  Element<V> values[lanes<V>] = {};
  for (Index i = 0; i < count; ++i) values[i] = from[i];
  out = load<V>(values);
}

// From element i on, with zeros past the end.
template <class V>
BALCORE_INLINE V load(Span<const Element<V>> from, Index i) {
  if (__builtin_expect(i + lanes<V> <= from.size(), 1)) return load<V>(&from[i]);
  V rest;
  load_some(from.data() + i, from.size() - i, rest);
  return rest;
}

// From element i on, as far as the end.
template <class V>
BALCORE_INLINE void store(Span<Element<V>> to, Index i, const V& value) {
  if (__builtin_expect(i + lanes<V> <= to.size(), 1)) return store(&to[i], value);
  Element<V> rest[lanes<V>];
  store(rest, value);
  std::copy_n(rest, to.size() - i, to.data() + i);
}

// 0, 1, 2, ...
template <class V>
BALCORE_INLINE V counting() {
  static constexpr Element<V> values[block] = {0, 1, 2,  3,  4,  5,  6,  7,
                                               8, 9, 10, 11, 12, 13, 14, 15};
  return load<V>(values);
}

template <class T, class V>
BALCORE_INLINE Like<T, V> convert(const V& value) {
  return __builtin_convertvector(value, Like<T, V>);
}

// Floats as doubles, in two vectors of the same size.
template <class V>
BALCORE_INLINE std::array<Vector<double, sizeof(V)>, 2> widen(const V& value) {
  const auto doubles = convert<double>(value);
  std::array<Vector<double, sizeof(V)>, 2> halves;
  std::memcpy(&halves, &doubles, sizeof doubles);
  return halves;
}

template <class V>
BALCORE_INLINE V sqrt(V value) {
  for (Index i = 0; i < lanes<V>; ++i) value[i] = std::sqrt(value[i]);
  return value;
}

// ---- Comparing. As ever, NaN is less than nothing and nothing is less than NaN.
// These are the portable forms. core/x86.hpp overloads those that compile badly there.

// `yes` in the lanes where a < b, and `no` in the rest.
template <class V, class W>
BALCORE_INLINE W if_less(const V& a, const V& b, const W& yes, const W& no) {
  return a < b ? yes : no;
}

// Both give b where either is NaN.
template <class V>
BALCORE_INLINE V min(const V& a, const V& b) {
  return if_less(a, b, a, b);
}

template <class V>
BALCORE_INLINE V max(const V& a, const V& b) {
  return if_less(b, a, a, b);
}

template <class V>
BALCORE_INLINE V positive_part(const V& value) {
  return max(value, V{});
}

// Bit i is set if a[i] < b[i].
template <class V>
BALCORE_INLINE std::uint32_t bits_less(const V& a, const V& b) {
  std::uint32_t bits = 0;
  for (Index i = 0; i < lanes<V>; ++i) bits |= std::uint32_t{a[i] < b[i]} << i;
  return bits;
}

// For the block of bytes from `start` on, bit i is set if byte i has any of the wanted flags.
BALCORE_INLINE std::uint32_t bits_flagged(Span<const std::uint8_t> bytes, Index start,
                                          std::uint8_t wanted) {
  using Bytes = Vector<std::uint8_t, block>;
  const Index from = std::max<Index>(std::min(start, bytes.size() - block), 0);
  return bits_less(Bytes{}, load<Bytes>(bytes, from) & wanted) >> (start - from);
}

// `yes` in lane i if bit i is set, else `no`.
template <class V>
BALCORE_INLINE V if_bit(std::uint32_t bits, const V& yes, const V& no) {
  using I = Integers<V>;
  const I selected = all<I>(static_cast<std::int32_t>(bits)) & (all<I>(1) << counting<I>());
  return if_less(I{}, selected, yes, no);
}

// `first` in lane 0, and the others as they are.
template <class V>
BALCORE_INLINE V with_first(Element<V> first, const V& others) {
  return if_less(V{}, counting<V>(), others, all<V>(first));
}

// out[i] = table[index[i]], for a table of `block` floats.
template <class I, class V>
BALCORE_INLINE void look_up(const float* table, const I& index, V& out) {
  for (Index i = 0; i < lanes<V>; ++i) out[i] = table[index[i]];
}

// ---- Across lanes

// Lane i is lane pick(i) of a and b laid end to end.
template <class V, class Pick, std::size_t... i>
BALCORE_INLINE V shuffle(const V& a, const V& b, Pick pick, std::index_sequence<i...>) {
#if defined(__clang__)
  return __builtin_shufflevector(a, b, pick(i)...);
#else
  return __builtin_shuffle(a, b, Integers<V>{pick(i)...});
#endif
}

template <class V, class Pick>
BALCORE_INLINE V shuffle(const V& a, const V& b, Pick pick) {
  return shuffle(a, b, pick, std::make_index_sequence<lanes<V>>{});
}

template <class V, int step = lanes<V> / 2>
BALCORE_INLINE Element<V> smallest(const V& value) {
  if constexpr (step == 0) {
    return value[0];
  } else {
    return smallest<V, step / 2>(min(value, shuffle(value, value, [](int i) { return i ^ step; })));
  }
}

template <class V>
BALCORE_INLINE Element<V> largest(const V& value) {
  return -smallest(-value);
}

template <class V>
BALCORE_INLINE double sum(const V& value) {
  if constexpr (lanes<V> == 2) {
    return static_cast<double>(value[0]) + value[1];
  } else {
    Vector<Element<V>, sizeof(V) / 2> halves[2];
    std::memcpy(halves, &value, sizeof value);
    return sum(halves[0] + halves[1]);
  }
}

// Lane i is the sum of values[i], for as many vectors as there are lanes.
template <class V, Index count = lanes<V>>
BALCORE_INLINE V sums(const V* values) {
  if constexpr (count == 1) {
    return *values;
  } else {
    const V a = sums<V, count / 2>(values), b = sums<V, count / 2>(values + count / 2);
    // Shuffles are cheapest within 16 bytes, so those are summed first, and then moved whole.
    constexpr int group = 16 / sizeof(Element<V>), next = count <= group ? 1 : group;
    constexpr auto even = [](int i) {
      const int within = i % group, start = i - within;
      if (count > group) return 2 * start + within;
      return start + 2 * within % group + (2 * within < group ? 0 : int{lanes<V>});
    };
    return shuffle(a, b, even) + shuffle(a, b, [even](int i) { return even(i) + next; });
  }
}

// Lane i is the sum of `count` neighbours, from i * count on, in `count` vectors laid end to end.
template <Index count, class V>
BALCORE_INLINE V sums_of_neighbours(const V* values) {
  if constexpr (count == 1) {
    return *values;
  } else {
    const V a = sums_of_neighbours<count / 2>(values);
    const V b = sums_of_neighbours<count / 2>(values + count / 2);
    return shuffle(a, b, [](int i) { return 2 * i; }) +
           shuffle(a, b, [](int i) { return 2 * i + 1; });
  }
}

// From (rows, columns) to (columns, rows). Both are multiples of 4.
inline void transpose(const float* from, Index rows, Index columns, float* to) {
  using V = Vector<float, 16>;
  constexpr auto low = [](int i) { return i / 2 + i % 2 * 4; };
  constexpr auto high = [](int i) { return i / 2 + i % 2 * 4 + 2; };
  for (Index r = 0; r < rows; r += 4) {
    for (Index c = 0; c < columns; c += 4) {
      V tile[4];
      for (Index i = 0; i < 4; ++i) tile[i] = load<V>(from + (r + i) * columns + c);
      for (Index half = 0; half < 2; ++half) {
        const V even = half ? shuffle(tile[0], tile[2], high) : shuffle(tile[0], tile[2], low);
        const V odd = half ? shuffle(tile[1], tile[3], high) : shuffle(tile[1], tile[3], low);
        store(to + (c + 2 * half) * rows + r, shuffle(even, odd, low));
        store(to + (c + 2 * half + 1) * rows + r, shuffle(even, odd, high));
      }
    }
  }
}

// Lane i is the sum of lanes 0 to i.
template <class V, int step = 1>
BALCORE_INLINE V running_sums(const V& value) {
  if constexpr (step >= lanes<V>) {
    return value;
  } else {
    const V before = shuffle(V{}, value, [](int i) { return i + int{lanes<V>} - step; });
    return running_sums<V, 2 * step>(value + before);
  }
}

}  // namespace balcore::simd
