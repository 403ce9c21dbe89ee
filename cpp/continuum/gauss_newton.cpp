#include "continuum/gauss_newton.hpp"

namespace balcore {
namespace {

static_assert(spline_terms + 1 == tile, "the splines and the residual make one tile of rows");

// out[i * tile + j] is the product of rows `one + i` and `other + j` over the bins [start, stop).
template <class V>
BALCORE_INLINE void multiply(const float* rows, Index count, Index one, Index other, Index start,
                             Index stop, float* out) {
  constexpr Index lanes = simd::lanes<V>, at_once = lanes == simd::block ? tile : tile / 2;
  for (Index part = 0; part < tile; part += at_once) {
    V sums[at_once * tile] = {};
    for (Index b = start; b < stop; b += lanes) {
      const float* const block = rows + b / simd::block * count * simd::block + b % simd::block;
#pragma GCC unroll 4
      for (Index i = 0; i < at_once; ++i) {
        const V left = simd::load<V>(block + (one + part + i) * simd::block);
#pragma GCC unroll 4
        for (Index j = 0; j < tile; ++j)
          sums[i * tile + j] += left * simd::load<V>(block + (other + j) * simd::block);
      }
    }
    for (Index i = 0; i < at_once * tile; i += lanes)
      simd::store(out + part * tile + i, simd::sums(sums + i));
  }
}

}  // namespace

void GaussNewton::assemble(const Derivatives& derivatives, Span<const float> weight,
                           Span<const float> residual) {
  const Index bins = weight.size(), modes = derivatives.count, count = modes + tile;
  knots_ = bins / segment_bins + spline_terms - 1;
  size_ = knots_ + modes;
  matrix_.assign(size_ * size_, 0);
  right_.assign(size_, 0);
  rows_.resize(bins * count);

  simd::dispatch([=, rows = rows_.data()](auto bytes) BALCORE_KERNEL {
    using V = simd::Vector<float, bytes>;
    float products[tile * tile];
    for (Index start = 0, knot = 0; start < bins; start += segment_bins, ++knot) {
      for (Index b = start; b < start + segment_bins; b += simd::lanes<V>) {
        float* const block = rows + b / simd::block * count * simd::block + b % simd::block;
        const V root = simd::sqrt(simd::load<V>(&weight[b]));
        const V scale = root * simd::load<V>(&derivatives.inverse_emission[b]);
        for (Index k = 0; k < modes; ++k) {
          const V mode = simd::load<V>(derivatives.modes + k * derivatives.stride + b);
          simd::store(block + k * simd::block, scale * mode);
        }
        V basis[spline_terms];
        spline_basis(b - start, basis);
        for (Index j = 0; j < spline_terms; ++j)
          simd::store(block + (modes + j) * simd::block, root * basis[j]);
        simd::store(block + (count - 1) * simd::block, root * simd::load<V>(&residual[b]));
      }
      for (Index k = 0; k < count; k += tile) {
        multiply<V>(rows, count, k, modes, start, start + segment_bins, products);
        for (Index i = 0; i < (k < modes ? tile : spline_terms); ++i) {
          const Index row = k < modes ? knots_ + k + i : knot + i;
          for (Index j = 0; j < spline_terms; ++j) at(row, knot + j) += products[i * tile + j];
          right_[row] += products[i * tile + spline_terms];
        }
      }
    }
    for (Index k = 0; k < modes; k += tile) {
      for (Index l = 0; l <= k; l += tile) {
        multiply<V>(rows, count, k, l, 0, bins, products);
        for (Index i = 0; i < tile * tile; ++i)
          at(knots_ + k + i / tile, knots_ + l + i % tile) = products[i];
      }
    }
  });
}

void GaussNewton::add_prior(Index first, Span<const double> terms, double value, double precision) {
  for (Index i = 0; i < terms.size(); ++i) {
    right_[first + i] -= precision * value * terms[i];
    for (Index j = 0; j <= i; ++j) at(first + i, first + j) += precision * terms[i] * terms[j];
  }
}

double GaussNewton::solve(std::vector<double>& step) {
  // Rounding in the sums of floats must not make the matrix indefinite.
  constexpr double least_pivot = 1e-6;
  step = right_;
  double fall = 0;
  simd::dispatch([&](auto) BALCORE_KERNEL {
    double column[max_modes];
    for (Index j = 0; j < size_; ++j) {
      const double inverse = 1 / (at(j, j) = std::sqrt(std::max(at(j, j), least_pivot)));
      const double solved = step[j] *= inverse;
      fall += solved * solved;
      // Below the diagonal are the rest of the band, and the modes.
      const Index band = std::min(j + spline_terms, knots_), dense = std::max(j + 1, knots_);
      for (Index i = dense; i < size_; ++i) {
        step[i] -= solved * (column[i - dense] = at(i, j) *= inverse);
        double* const row = &at(i, dense);
        for (Index l = 0; l <= i - dense; ++l) row[l] -= column[i - dense] * column[l];
      }
      for (Index l = j + 1; l < band; ++l) {
        step[l] -= solved * (at(l, j) *= inverse);
        for (Index m = j + 1; m <= l; ++m) at(l, m) -= at(l, j) * at(m, j);
        for (Index i = dense; i < size_; ++i) at(i, l) -= column[i - dense] * at(l, j);
      }
    }
    for (Index i = size_ - 1; i >= 0; --i) {
      const double solved = step[i] /= at(i, i);
      for (Index j = first_column(i); j < i; ++j) step[j] -= at(i, j) * solved;
    }
  });
  return fall;
}

double GaussNewton::log_determinant() const {
  double total = 0;
  for (Index i = 0; i < size_; ++i) total += 2 * std::log(at(i, i));
  return total;
}

// |L^-1 j|^2 for the Cholesky factor L and each bin's derivatives j, with bins in the lanes.
void GaussNewton::variance_of_model(const Derivatives& derivatives, Span<float> variance) const {
  const Index modes = derivatives.count;
  std::vector<float> columns(size_ * size_);  // of L, with the diagonal inverted
  for (Index i = 0; i < size_; ++i) {
    for (Index j = first_column(i); j < i; ++j)
      columns[j * size_ + i] = static_cast<float>(at(i, j));
    columns[i * size_ + i] = static_cast<float>(1 / at(i, i));
  }
  simd::dispatch([&](auto bytes) BALCORE_KERNEL {
    using V = simd::Vector<float, bytes>;
    for (Index b = 0; b < variance.size(); b += simd::lanes<V>) {
      V band[spline_terms], left[max_modes], total{};
      spline_basis(b % segment_bins, band);
      const V scale = simd::load<V>(&derivatives.inverse_emission[b]);
      for (Index k = 0; k < modes; ++k)
        left[k] = scale * simd::load<V>(derivatives.modes + k * derivatives.stride + b);
      for (Index j = b / segment_bins; j < size_; ++j) {
        const float* const column = &columns[j * size_];
        const V solved = column[j] * (j < knots_ ? band[0] : left[j - knots_]);
        total += solved * solved;
        for (Index i = std::max(j + 1, knots_); i < size_; ++i)
          left[i - knots_] -= column[i] * solved;
        if (j >= knots_) continue;
        band[0] = band[1] - column[j + 1] * solved;
        band[1] = band[2] - column[j + 2] * solved;
        band[2] = V{};
      }
      simd::store(&variance[b], total);
    }
  });
}

void GaussNewton::root_of_precision(Matrix<float> out) const {
  for (Index i = 0; i < out.rows; ++i) {
    for (Index j = 0; j < out.columns; ++j)
      out(i, j) = j <= i ? static_cast<float>(at(knots_ + i, knots_ + j)) : 0;
  }
}

}  // namespace balcore
