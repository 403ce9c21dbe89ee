// Elementary functions of vectors of floats. They give the same values at every level.
#pragma once

#include "core/simd.hpp"

namespace balcore::simd {

// To a part in a million, for |x| up to 30.
template <class V>
BALCORE_INLINE V exponential(const V& x) {
  const V limit = all<V>(30);
  const V power = max(min(x, limit), -limit) * 1.44269504f;
  const auto whole = convert<std::int32_t>(power + 127.5f);
  const V r = (power - convert<float>(whole - 127)) * 0.69314718f;
  const V series =
      1 +
      r * (1 + r * (1 / 2.f + r * (1 / 6.f + r * (1 / 24.f + r * (1 / 120.f + r * (1 / 720.f))))));
  return reinterpret_cast<V>(whole << 23) * series;
}

// To 1e-5, for positive normal x, which is taken as 2^whole times a number from 0.71 to 1.41.
template <class V>
BALCORE_INLINE V logarithm(const V& x) {
  const auto bits = reinterpret_cast<Integers<V>>(x), whole = (bits - 0x3f3504f3) >> 23;
  const V m = reinterpret_cast<V>(bits - whole * (1 << 23)), s = (m - 1) / (m + 1);
  return 0.69314718f * convert<float>(whole) + s * (2 + s * s * (2 / 3.f + s * s * (2 / 5.f)));
}

// 1 / sqrt(x) to 7 parts in 10 000, for positive normal x: a guess from halving the exponent, and
// one step of Newton's method, with constants that balance the error.
template <class V>
BALCORE_INLINE V inverse_root(const V& x) {
  const V guess = reinterpret_cast<V>(0x5f1ffff9 - (reinterpret_cast<Integers<V>>(x) >> 1));
  return guess * (1.68191391f - 0.703952253f * x * guess * guess);
}

}  // namespace balcore::simd
