// One Gauss-Newton step of the joint fit: (J^T W J + prior) step = J^T W residual - prior's pull.
//
// The parameters are the coefficients of a quadratic spline, and then the weights of the modes of
// emission. A bin touches only three coefficients, so their part of the matrix is a band.
#pragma once

#include <array>
#include <vector>

#include "core/simd.hpp"

namespace balcore {

inline constexpr Index segment_bins = 64;  // from one knot of the spline to the next
inline constexpr Index spline_terms = 3;   // that are not 0 in a segment
inline constexpr Index tile = 4;           // the number of modes is a multiple of this
inline constexpr Index max_modes = 36;

// The quadratic B-splines at the bins from `bin` on, within a segment.
template <class V>
BALCORE_INLINE void spline_basis(Index bin, V (&basis)[spline_terms]) {
  const V t = (simd::counting<V>() + (static_cast<float>(bin) + 0.5f)) * (1.0f / segment_bins);
  basis[0] = 0.5f * (1 - t) * (1 - t);
  basis[2] = 0.5f * t * t;
  basis[1] = 1 - basis[0] - basis[2];
}

// The derivatives of ln(model) by the weights of the modes are modes / emission.
struct Derivatives {
  std::array<const float*, max_modes> modes;  // each from the first bin
  Index count;
  Span<const Index> reaching;  // (segments,) how many modes, in whole tiles; the rest are 0 there
  Span<const float> inverse_emission;  // (bins,) whole segments
};

class GaussNewton {
 public:
  // Starts afresh, with the data's terms.
  void assemble(const Derivatives& derivatives,
                Span<const float> weight,     // (bins,)
                Span<const float> residual);  // (bins,) flux over model, less 1

  // Adds a Gaussian prior of this precision on the sum of terms[i] * parameters[first + i], which
  // now has that `value`.
  template <Index count>
  void add_prior(Index first, const double (&terms)[count], double value, double precision) {
    for (Index i = 0; i < count; ++i) {
      right(first + i) -= precision * value * terms[i];
      for (Index j = i; j < count; ++j) at(first + i, first + j) += precision * terms[i] * terms[j];
    }
  }

  // Factorises the matrix and solves. Returns the fall in chi-squared that the step promises.
  double solve(std::vector<double>& step);

  // These need `solve` to have been called.
  double log_determinant() const;
  double error_of(Index mode) const;  // of its weight, whatever the rest are
  void variance_of_model(const Derivatives& derivatives, Span<float> variance) const;  // fractional
  void root_of_precision(Matrix<float> out) const;  // (modes, modes) lower triangular

 private:
  // The upper triangle of the matrix. `solve` makes it the U of U^T D^-1 U, whose diagonal is D.
  double& at(Index row, Index column) {
    return column < knots_ ? band_[row * spline_terms + column - row]
                           : with_modes_[row * stride_ + column - knots_];
  }
  double at(Index row, Index column) const {
    return const_cast<GaussNewton&>(*this).at(row, column);
  }
  double& right(Index row) { return at(row, size_); }
  Index first_row(Index column) const {
    return column < knots_ ? std::max<Index>(column - spline_terms + 1, 0) : 0;
  }

  Index knots_ = 0, size_ = 0, stride_ = 0;
  simd::Buffer<double> band_;        // (knots, spline_terms) from the diagonal on
  simd::Buffer<double> with_modes_;  // (size, stride) the modes' columns, and then the right side
  std::vector<double> inverse_pivot_;
  simd::Buffer<float> products_;  // the scratch space of `assemble`
};

}  // namespace balcore
