// One Gauss-Newton step of the joint fit: (J^T W J + prior) step = J^T W residual - prior's pull.
//
// The parameters are the coefficients of a quadratic spline, and then the weights of the modes of
// emission. A bin touches only three coefficients, so their part of the matrix is a band.
#pragma once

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
  const float* modes;  // (count, stride), from the first bin
  Index count, stride;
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
  void add_prior(Index first, Span<const double> terms, double value, double precision);

  // Factorises the matrix and solves. Returns the fall in chi-squared that the step promises.
  double solve(std::vector<double>& step);

  // These need `solve` to have been called.
  double log_determinant() const;
  double error_of_last() const { return 1 / at(size_ - 1, size_ - 1); }  // whatever the rest are
  void variance_of_model(const Derivatives& derivatives, Span<float> variance) const;  // fractional
  void root_of_precision(Matrix<float> out) const;  // (modes, modes) lower triangular

 private:
  double& at(Index row, Index column) { return matrix_[row * size_ + column]; }
  double at(Index row, Index column) const { return matrix_[row * size_ + column]; }
  Index first_column(Index row) const {
    return row < knots_ ? std::max<Index>(row - spline_terms + 1, 0) : 0;
  }

  Index knots_ = 0, size_ = 0;
  std::vector<double> matrix_;  // the lower triangle, and then its Cholesky factor
  std::vector<double> right_;
  simd::Buffer<float> products_;  // (modes, modes, lanes) by tiles, until the lanes are added up
};

}  // namespace balcore
