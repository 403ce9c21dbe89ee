#include "continuum/gauss_newton.hpp"

#include <utility>

namespace balcore {
namespace {

static_assert(spline_terms + 1 == tile, "the splines and the residual make one tile of rows");

constexpr Index widest_doubles = simd::block / 2;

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

BALCORE_INLINE void add_to(double* totals, const float* values) {
  using Floats = simd::Vector<float, tile * sizeof(float)>;
  using Doubles = simd::Like<double, Floats>;
  simd::store(totals,
              simd::load<Doubles>(totals) + simd::convert<double>(simd::load<Floats>(values)));
}

template <class V>
BALCORE_INLINE void subtract(double* from, const V& values) {
  simd::store(from, simd::load<V>(from) - values);
}

// A knot keeps one row through the three segments that it reaches.
constexpr Index row_of(Index knot) { return knot % spline_terms; }

// Adds up the lanes of one row of the first tile against every mode, and clears them.
template <class V>
BALCORE_INLINE void take_row(V* sums,  // (modes / tile, rows of the first tile, modes of a tile)
                             Index row, Index modes,
                             float* totals) {  // (modes,) out, padded to whole vectors
  constexpr Index lanes = simd::lanes<V>;
  for (Index first = 0; first < modes; first += lanes) {
    V taken[lanes] = {};
#pragma GCC unroll 16
    for (Index i = 0; i < lanes; ++i) {
      const Index start = first + i / tile * tile;  // of the tile of mode first + i
      if (start < modes) taken[i] = std::exchange(sums[(start + row) * tile + i % tile], V{});
    }
    simd::store(totals + first, simd::sums(taken));
  }
}

// For the bins from `b` on, times `factor`: the splines, and after the first tile the modes.
template <class V>
BALCORE_INLINE void fill_rows(const Derivatives& derivatives, Index b, const V& factor, Row* rows) {
  const Index place = b % segment_bins, modes = derivatives.reaching[b / segment_bins];
  V basis[spline_terms];
  spline_basis(place, basis);
  for (Index j = 0; j < spline_terms; ++j)
    simd::store(&rows[row_of(b / segment_bins + j)][place], factor * basis[j]);
  const V scale = factor * simd::load<V>(&derivatives.inverse_emission[b]);
  for (Index k = 0; k < modes; k += tile) {
    for (Index i = k; i < k + tile; ++i)
      simd::store(&rows[tile + i][place], scale * simd::load<V>(derivatives.modes[i] + b));
  }
}

}  // namespace

void GaussNewton::assemble(const Derivatives& derivatives, Span<const float> weight,
                           Span<const float> residual) {
  const Index segments = weight.size() / segment_bins, modes = derivatives.count;
  knots_ = segments + spline_terms - 1;
  size_ = knots_ + modes;
  stride_ = round_up(modes + 1, widest_doubles);
  simd::set_zeros(band_, knots_ * spline_terms);
  simd::set_zeros(with_modes_, size_ * stride_);

  simd::dispatch([&, stride = stride_, with_modes = with_modes_.data()](auto bytes) BALCORE_KERNEL {
    using V = simd::Vector<float, bytes>;
    // Sums of products, by tiles and still in their lanes: first the splines and the residual with
    // each tile of modes, and then the triangle of tiles between modes.
    simd::set_zeros(products_, modes * (modes + 3 * tile) / 2 * simd::lanes<V>);
    V *const with_splines = reinterpret_cast<V*>(products_.data()), *const between_modes =
                                                                        with_splines + modes * tile;
    alignas(64) Row rows[tile + max_modes];
    const Row* const of_modes = rows + tile;
    float totals[max_modes + simd::block];
    const auto finish = [&](Index knot) BALCORE_KERNEL {
      take_row(with_splines, row_of(knot), modes, totals);
      for (Index k = 0; k < modes; k += tile) add_to(with_modes + knot * stride + k, totals + k);
    };
    for (Index knot = 0; knot < segments; ++knot) {
      for (Index b = knot * segment_bins; b < (knot + 1) * segment_bins; b += simd::lanes<V>) {
        const V root = simd::sqrt(simd::load<V>(&weight[b]));
        fill_rows(derivatives, b, root, rows);
        simd::store(&rows[spline_terms][b % segment_bins], root * simd::load<V>(&residual[b]));
      }
      V of_splines[tile * tile] = {};
      multiply<true>(rows, rows, of_splines);
      const auto products = add_lanes(of_splines);
      for (Index i = 0; i < spline_terms; ++i) {
        const Index one = row_of(knot + i);
        for (Index j = i; j < spline_terms; ++j) {
          const Index other = row_of(knot + j);
          band_[(knot + i) * spline_terms + j - i] +=
              products[std::max(one, other) * tile + std::min(one, other)];
        }
        with_modes[(knot + i) * stride + modes] += products[spline_terms * tile + one];
      }

      V* sums = between_modes;
      for (Index k = 0; k < derivatives.reaching[knot]; k += tile, sums += tile * tile) {
        multiply<false>(rows, of_modes + k, with_splines + k * tile);
        for (Index l = 0; l < k; l += tile, sums += tile * tile)
          multiply<false>(of_modes + l, of_modes + k, sums);
        multiply<true>(of_modes + k, of_modes + k, sums);
      }
      finish(knot);
    }
    for (Index knot = segments; knot < knots_; ++knot) finish(knot);

    const V* sums = between_modes;
    double* const corner = with_modes + knots_ * stride;
    for (Index k = 0; k < modes; k += tile) {
      for (Index l = 0; l <= k; l += tile, sums += tile * tile) {
        auto block = add_lanes(sums);
        if (l == k) simd::transpose(std::array(block).data(), tile, tile, block.data());
        for (Index i = 0; i < tile; ++i) add_to(corner + (l + i) * stride + k, &block[i * tile]);
      }
    }
    take_row(with_splines, spline_terms, modes, totals);
    for (Index k = 0; k < modes; ++k) corner[k * stride + modes] = totals[k];
  });
}

double GaussNewton::solve(std::vector<double>& step) {
  // Rounding in the sums of floats must not make the matrix indefinite.
  constexpr double least_pivot = 1e-6;
  step.resize(size_);
  inverse_pivot_.resize(size_);
  double fall = 0;
  simd::dispatch([&, knots = knots_, size = size_, stride = stride_, band = band_.data(),
                  with_modes = with_modes_.data()](auto bytes) BALCORE_KERNEL {
    using V = simd::Vector<double, bytes>;
    constexpr Index lanes = simd::lanes<V>;
    const Index modes = size - knots;
    for (Index j = 0; j < size; ++j) {
      const double* const row = with_modes + j * stride;
      const double inverse = inverse_pivot_[j] = 1 / std::max(at(j, j), least_pivot);
      fall += row[modes] * row[modes] * inverse;
      for (Index d = 1; d < spline_terms && j + d < knots; ++d) {
        const double *const row_of_band = band + j * spline_terms,
                            factor = row_of_band[d] * inverse;
        for (Index e = d; e < spline_terms; ++e)
          band[(j + d) * spline_terms + e - d] -= factor * row_of_band[e];
        for (Index c = 0; c <= modes; c += lanes)
          subtract(with_modes + (j + d) * stride + c, factor * simd::load<V>(row + c));
      }
      // Whole vectors reach a little below the diagonal, where nothing is kept.
      const Index first = std::max<Index>(j + 1 - knots, 0);
      for (Index c = first - first % lanes; c <= modes; c += lanes) {
        const V part = inverse * simd::load<V>(row + c);
        double* later = with_modes + (knots + first) * stride + c;
        for (Index k = first; k < std::min(c + lanes, modes); ++k, later += stride)
          subtract(later, row[k] * part);
      }
    }
    for (Index i = 0; i < size; ++i) step[i] = right(i);
    for (Index k = modes - 1; k >= 0; --k) {
      const double solved = step[knots + k] *= inverse_pivot_[knots + k];
      for (Index i = 0; i < knots + k; ++i) step[i] -= with_modes[i * stride + k] * solved;
    }
    for (Index j = knots - 1; j >= 0; --j) {
      const double solved = step[j] *= inverse_pivot_[j];
      for (Index i = first_row(j); i < j; ++i) step[i] -= at(i, j) * solved;
    }
  });
  return fall;
}

double GaussNewton::error_of(Index mode) const {
  std::vector<double> column(size_);  // of D U^-T
  column[knots_ + mode] = 1;
  double variance = 0;
  for (Index j = knots_ + mode; j < size_; ++j) {
    const double factor = column[j] * inverse_pivot_[j];
    variance += column[j] * factor;
    for (Index i = j + 1; i < size_; ++i) column[i] -= at(j, i) * factor;
  }
  return std::sqrt(variance);
}

double GaussNewton::log_determinant() const {
  double total = 0;
  for (const double each : inverse_pivot_) total -= std::log(each);
  return total;
}

// |L^-1 j|^2 for the Cholesky factor L and each bin's derivatives j, with bins in the lanes.
void GaussNewton::variance_of_model(const Derivatives& derivatives, Span<float> variance) const {
  const Index width = round_up(size_, widest_doubles);
  simd::Buffer<double> inverse;  // of U^T D^-1
  simd::set_zeros(inverse, size_ * width);
  std::vector<float> factors(size_ * width);
  simd::dispatch([&](auto bytes) BALCORE_KERNEL {
    using Doubles = simd::Vector<double, bytes>;
    for (Index i = 0; i < size_; ++i) {
      double* const row = &inverse[i * width];
      row[i] = 1;
      for (Index j = first_row(i); j < i; ++j) {
        const double factor = at(j, i) * inverse_pivot_[j];
        for (Index c = 0; c <= j; c += simd::lanes<Doubles>)
          subtract(row + c, factor * simd::load<Doubles>(&inverse[j * width + c]));
      }
      const double root = std::sqrt(inverse_pivot_[i]);
      for (Index c = 0; c <= i; ++c) factors[i * width + c] = static_cast<float>(root * row[c]);
    }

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
            solved[p] += factors[i * width + column] * simd::load<V>(row + p * lanes);
        };
        for (Index j = 0; j < spline_terms; ++j) add(knot + j, rows[row_of(knot + j)]);
        for (Index k = 0; k < std::min(i + 1 - knots_, derivatives.reaching[knot]); ++k)
          add(knots_ + k, rows[tile + k]);
        for (Index p = 0; p < parts; ++p) total[p] += solved[p] * solved[p];
      }
      for (Index p = 0; p < parts; ++p) simd::store(&variance[start + p * lanes], total[p]);
    }
  });
}

void GaussNewton::root_of_precision(Matrix<float> out) const {
  for (Index j = 0; j < out.columns; ++j) {
    const double root = std::sqrt(inverse_pivot_[knots_ + j]);
    for (Index i = 0; i < out.rows; ++i)
      out(i, j) = static_cast<float>(i < j    ? 0
                                     : i == j ? 1 / root
                                              : at(knots_ + j, knots_ + i) * root);
  }
}

}  // namespace balcore
