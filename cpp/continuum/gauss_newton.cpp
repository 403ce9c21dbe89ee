#include "continuum/gauss_newton.hpp"

namespace balcore {
namespace {

static_assert(spline_terms + 1 == tile, "the splines and the residual make one tile of rows");

// The derivatives of one segment, with a row for each.
using Row = float[segment_bins];

// Adds the products of rows one[i] and other[j] to sums[i * tile + j], as many at once as there
// are registers for. Within one tile, only those with j <= i are wanted.
template <bool same, class V>
BALCORE_INLINE void multiply(const Row* one, const Row* other, V* sums) {
  constexpr Index at_once = same || simd::lanes<V> == simd::block ? tile : tile / 2;
  for (Index part = 0; part < tile; part += at_once, one += at_once, sums += at_once * tile) {
    const auto each = [](auto action) BALCORE_KERNEL {
#pragma GCC unroll 16
      for (Index n = 0; n < at_once * tile; ++n)
        if (!same || n % tile <= n / tile) action(n, n / tile, n % tile);
    };
    V held[at_once * tile];
    each([&](Index n, Index, Index) BALCORE_KERNEL { held[n] = sums[n]; });
#pragma GCC unroll 1  // or the rows are first copied to the stack
    for (Index b = 0; b < segment_bins; b += simd::lanes<V>) {
      each([&](Index n, Index i, Index j) BALCORE_KERNEL {
        held[n] += simd::load<V>(&one[i][b]) * simd::load<V>(&other[j][b]);
      });
    }
    each([&](Index n, Index, Index) BALCORE_KERNEL { sums[n] = held[n]; });
  }
}

template <class V>
BALCORE_INLINE std::array<float, tile * tile> add_lanes(const V* sums) {
  std::array<float, tile * tile> totals;
  for (Index n = 0; n < tile * tile; n += simd::lanes<V>)
    simd::store(&totals[n], simd::sums(sums + n));
  return totals;
}

// For the bins from `b` on, times `factor`: the splines, and after the first tile the modes.
template <class V>
BALCORE_INLINE void fill_rows(const Derivatives& derivatives, Index b, const V& factor, Row* rows) {
  const Index place = b % segment_bins, modes = derivatives.reaching[b / segment_bins];
  V basis[spline_terms];
  spline_basis(place, basis);
  for (Index j = 0; j < spline_terms; ++j) simd::store(&rows[j][place], factor * basis[j]);
  const V scale = factor * simd::load<V>(&derivatives.inverse_emission[b]);
  const float* mode = derivatives.modes + b;
  const Index stride = derivatives.stride;
  for (Index k = 0; k < modes; ++k, mode += stride)
    simd::store(&rows[tile + k][place], scale * simd::load<V>(mode));
}

}  // namespace

void GaussNewton::assemble(const Derivatives& derivatives, Span<const float> weight,
                           Span<const float> residual) {
  const Index segments = weight.size() / segment_bins, modes = derivatives.count;
  knots_ = segments + spline_terms - 1;
  size_ = knots_ + modes;
  matrix_.assign(size_ * size_, 0);
  right_.assign(size_, 0);

  simd::dispatch([&](auto bytes) BALCORE_KERNEL {
    using V = simd::Vector<float, bytes>;
    products_.assign(modes * (modes + tile) / 2 * simd::lanes<V>, 0);
    alignas(64) Row rows[tile + max_modes];
    const Row* const of_modes = rows + tile;
    for (Index knot = 0; knot < segments; ++knot) {
      for (Index b = knot * segment_bins; b < (knot + 1) * segment_bins; b += simd::lanes<V>) {
        const V root = simd::sqrt(simd::load<V>(&weight[b]));
        fill_rows(derivatives, b, root, rows);
        simd::store(&rows[spline_terms][b % segment_bins], root * simd::load<V>(&residual[b]));
      }
      const Index reaching = derivatives.reaching[knot];
      for (Index k = -tile; k < reaching; k += tile) {
        V sums[tile * tile] = {};
        multiply<false>(of_modes + k, rows, sums);
        const auto totals = add_lanes(sums);
        for (Index i = 0; i < (k < 0 ? spline_terms : tile); ++i) {
          const Index row = k < 0 ? knot + i : knots_ + k + i;
          for (Index j = 0; j < spline_terms; ++j) at(row, knot + j) += totals[i * tile + j];
          right_[row] += totals[i * tile + spline_terms];
        }
      }
      V* sums = reinterpret_cast<V*>(products_.data());
      for (Index k = 0; k < reaching; k += tile, sums += tile * tile) {
        for (Index l = 0; l < k; l += tile, sums += tile * tile)
          multiply<false>(of_modes + k, of_modes + l, sums);
        multiply<true>(of_modes + k, of_modes + k, sums);
      }
    }
    const V* sums = reinterpret_cast<V*>(products_.data());
    for (Index k = knots_; k < size_; k += tile) {
      for (Index l = knots_; l <= k; l += tile, sums += tile * tile) {
        const auto totals = add_lanes(sums);
        for (Index n = 0; n < tile * tile; ++n) at(k + n / tile, l + n % tile) = totals[n];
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
  simd::dispatch([&](auto bytes) BALCORE_KERNEL {
    using V = simd::Vector<double, std::min<int>(bytes, tile * sizeof(double))>;
    const Index knots = knots_, size = size_, modes = size - knots;
    double* const corner = &at(knots, knots);
    double column[max_modes];  // below the diagonal, among the modes
    for (Index j = 0; j < size; ++j) {
      const double inverse = 1 / (at(j, j) = std::sqrt(std::max(at(j, j), least_pivot)));
      const double solved = step[j] *= inverse;
      fall += solved * solved;
      const Index first = std::max<Index>(j + 1 - knots, 0);
      std::fill_n(column, first, 0);
      for (Index k = first; k < modes; ++k)
        step[knots + k] -= solved * (column[k] = at(knots + k, j) *= inverse);
      for (Index l = j + 1; l < std::min(j + spline_terms, knots); ++l) {
        const double factor = at(l, j) *= inverse;
        step[l] -= solved * factor;
        for (Index m = j + 1; m <= l; ++m) at(l, m) -= factor * at(m, j);
        for (Index k = 0; k < modes; ++k) at(knots + k, l) -= column[k] * factor;
      }
      // Whole vectors reach a little above the diagonal, where nothing is kept.
      for (Index l = first - first % simd::lanes<V>; l < modes; l += simd::lanes<V>) {
        const V part = simd::load<V>(column + l);
        for (Index k = std::max(l, first); k < modes; ++k) {
          double* const row = corner + k * size + l;
          simd::store(row, simd::load<V>(row) - column[k] * part);
        }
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
  std::vector<double> inverse(size_ * size_);
  simd::dispatch([&](auto bytes) BALCORE_KERNEL {
    for (Index i = 0; i < size_; ++i) {
      double* const row = &inverse[i * size_];
      row[i] = 1 / at(i, i);
      for (Index j = first_column(i); j < i; ++j) {
        const double factor = at(i, j) * row[i], *const earlier = &inverse[j * size_];
        for (Index l = 0; l <= j; ++l) row[l] -= factor * earlier[l];
      }
    }
    const std::vector<float> factors(inverse.begin(), inverse.end());

    using V = simd::Vector<float, bytes>;
    constexpr Index lanes = simd::lanes<V>, parts = segment_bins / lanes;
    alignas(64) Row rows[tile + max_modes];
    for (Index start = 0, knot = 0; start < variance.size(); start += segment_bins, ++knot) {
      for (Index b = start; b < start + segment_bins; b += lanes)
        fill_rows(derivatives, b, simd::all<V>(1), rows);
      V total[parts] = {};
      for (Index i = knot; i < size_; ++i) {
        V solved[parts] = {};
        const auto add = [&](Index column, const Row& row) BALCORE_KERNEL {
          for (Index p = 0; p < parts; ++p)
            solved[p] += factors[i * size_ + column] * simd::load<V>(row + p * lanes);
        };
        for (Index j = 0; j < spline_terms; ++j) add(knot + j, rows[j]);
        for (Index k = 0; k < std::min(i + 1 - knots_, derivatives.reaching[knot]); ++k)
          add(knots_ + k, rows[tile + k]);
        for (Index p = 0; p < parts; ++p) total[p] += solved[p] * solved[p];
      }
      for (Index p = 0; p < parts; ++p) simd::store(&variance[start + p * lanes], total[p]);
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
