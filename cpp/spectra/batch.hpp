// Spectra on pixels of equal width in log wavelength, laid end to end.
#pragma once

#include <cstdint>

#include "core/simd.hpp"

namespace balcore {

using Flags = std::uint8_t;

// All but `unabsorbed` set a pixel aside. A bad pixel needs no flag: its inverse variance is 0.
namespace flag {
inline constexpr Flags sky = 1;          // on a bright sky line
inline constexpr Flags narrow = 2;       // a narrow absorption line, or a spike
inline constexpr Flags broad = 4;        // broad absorption, as the continuum fit found it
inline constexpr Flags dip = 8;          // under a dip in the reconstructed emission line
inline constexpr Flags manual = 16;      // masked by the user
inline constexpr Flags unabsorbed = 32;  // marked by the user as continuum
}  // namespace flag

// Calls visit(i) for each pixel that has any of the wanted flags. It is quick where few do.
template <class Visit>
BALCORE_INLINE void each_flagged(Span<const Flags> flags, Flags wanted, const Visit& visit) {
  for (Index start = 0; start < flags.size(); start += simd::block) {
    for (auto bits = simd::bits_flagged(flags, start, wanted); bits; bits &= bits - 1) {
      visit(start + __builtin_ctz(bits));
    }
  }
}

struct Batch {
  Span<const Index> offsets;      // (spectra + 1,) where each spectrum starts
  Span<const double> origin;      // (spectra,) rest-frame grid position of its first pixel
  Span<const double> coarseness;  // (spectra,) grid pixels to a measured pixel, at least 1
  Span<const float> flux;         // (pixels,)
  Span<const float> ivar;         // (pixels,) 0 marks a bad pixel
  Span<const Flags> flags;        // (pixels,)

  Index size() const { return origin.size(); }

  // Spectrum i's part of an array that has one value for each pixel of the batch.
  template <class T>
  Span<T> of(Index i, Span<T> pixels) const {
    return pixels.slice(offsets[i], offsets[i + 1]);
  }
};

}  // namespace balcore
