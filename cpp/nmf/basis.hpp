// Fixed components, laid out for the sums over pixels that a fit needs.
#pragma once

#include "core/simd.hpp"
#include "nmf/nnls.hpp"

namespace balcore {

// Pixels come in blocks of simd::block. Every array over pixels has padded() elements.
class Basis {
 public:
  explicit Basis(Matrix<const float> components);  // (components, pixels)

  Index size() const { return size_; }
  Index pixels() const { return pixels_; }
  Index padded() const { return round_up(pixels_, simd::block); }

  // Adds the listed blocks' terms to the normal equations. A negative weight takes a pixel out
  // again, so a change of mask costs only the blocks that changed.
  void accumulate(Span<const Index> blocks, const float* weight, const float* flux,
                  NormalEquations& problem) const;

  // model = x'H, over pixels [start, stop), which are whole blocks.
  void synthesise(const Coefficients& x, Index start, Index stop, float* model) const;

  // variance = |root H|^2 for a lower-triangular root, likewise.
  void propagate(const Square& root, Index start, Index stop, float* variance) const;

 private:
  static constexpr Index tile = 4;

  template <class V, Index across, bool diagonal>
  BALCORE_INLINE void accumulate_tile(Index i0, Index j0, Span<const Index> blocks,
                                      const float* weight, const float* flux,
                                      NormalEquations& problem) const;

  const float* block(Index b) const { return data_.data() + b * rows_ * simd::block; }

  Index size_, pixels_;
  Index rows_;                // size_, padded with zeros to whole tiles
  simd::Buffer<float> data_;  // (blocks, rows_, simd::block)
};

}  // namespace balcore
