#include "nmf/basis.hpp"

#include <algorithm>

namespace balcore {

Basis::Basis(Matrix<const float> components)
    : size_(components.rows),
      pixels_(components.columns),
      rows_(round_up(size_, tile)),
      data_(padded() * rows_) {
  for (Index k = 0; k < size_; ++k) {
    for (Index p = 0; p < pixels_; ++p) {
      data_[(p / simd::block * rows_ + k) * simd::block + p % simd::block] = components(k, p);
    }
  }
}

// Rows i0 on of the Gram matrix, in `across` columns from j0, stay in registers while the pixels
// stream past. A tile on the diagonal also sums its columns' part of the projection.
template <class V, Index across, bool diagonal>
BALCORE_INLINE void Basis::accumulate_tile(Index i0, Index j0, Span<const Index> blocks,
                                           const float* weight, const float* flux,
                                           NormalEquations& problem) const {
  // Where the tile is square, nothing is wasted on the diagonal's upper side.
  constexpr bool triangle = diagonal && across == tile;
  V gram[tile * across] = {}, projection[across] = {};
  for (const Index b : blocks) {
    for (Index lane = 0; lane < simd::block; lane += simd::lanes<V>) {
      const float* h = block(b) + lane;
      const V w = simd::load<V>(weight + b * simd::block + lane);
      V weighted[across];
      for (Index j = 0; j < across; ++j) {
        weighted[j] = w * simd::load<V>(h + (j0 + j) * simd::block);
        if (diagonal) projection[j] += weighted[j] * simd::load<V>(flux + b * simd::block + lane);
      }
      for (Index i = 0; i < tile; ++i) {
        const V row = simd::load<V>(h + (i0 + i) * simd::block);
        for (Index j = 0; j < (triangle ? i + 1 : across); ++j)
          gram[i * across + j] += row * weighted[j];
      }
    }
  }

  float totals[tile * across];
  for (Index k = 0; k < tile * across; k += simd::lanes<V>)
    simd::store(totals + k, simd::sums(gram + k));
  for (Index j = 0; j < across; ++j) {
    if (diagonal) problem.projection[j0 + j] += simd::sum(projection[j]);
    for (Index i = std::max<Index>(j0 + j - i0, 0); i < tile; ++i) {
      problem.gram[j0 + j][i0 + i] = problem.gram[i0 + i][j0 + j] += totals[i * across + j];
    }
  }
}

void Basis::accumulate(Span<const Index> blocks, const float* weight, const float* flux,
                       NormalEquations& problem) const {
  simd::dispatch([=, &problem](auto bytes) BALCORE_KERNEL {
    using Floats = simd::Vector<float, bytes>;
    constexpr Index across = bytes == 64 ? tile : tile / 2;
    for (Index i0 = 0; i0 < rows_; i0 += tile) {
      for (Index j0 = 0; j0 < i0; j0 += across) {
        accumulate_tile<Floats, across, false>(i0, j0, blocks, weight, flux, problem);
      }
      for (Index j0 = i0; j0 < i0 + tile; j0 += across) {
        accumulate_tile<Floats, across, true>(i0, j0, blocks, weight, flux, problem);
      }
    }
  });
}

void Basis::synthesise(const Coefficients& x, Index start, Index stop, float* model) const {
  float weights[max_components] = {};
  std::copy_n(x.begin(), size_, weights);
  simd::dispatch([&](auto bytes) BALCORE_KERNEL {
    using Floats = simd::Vector<float, bytes>;
    for (Index p = start; p < stop; p += simd::lanes<Floats>) {
      const float* h = block(p / simd::block) + p % simd::block;
      Floats total[tile] = {};
      for (Index k0 = 0; k0 < rows_; k0 += tile) {
        for (Index k = 0; k < tile; ++k) {
          total[k] += weights[k0 + k] * simd::load<Floats>(h + (k0 + k) * simd::block);
        }
      }
      simd::store(model + p, (total[0] + total[1]) + (total[2] + total[3]));
    }
  });
}

void Basis::propagate(const Square& root, Index start, Index stop, float* variance) const {
  float weights[max_components][max_components] = {};
  for (Index k = 0; k < size_; ++k) std::copy_n(root[k].begin(), size_, weights[k]);
  simd::dispatch([&](auto bytes) BALCORE_KERNEL {
    using Floats = simd::Vector<float, bytes>;
    for (Index p = start; p < stop; p += simd::lanes<Floats>) {
      const float* h = block(p / simd::block) + p % simd::block;
      Floats total{};
      for (Index k0 = 0; k0 < rows_; k0 += tile) {
        Floats modes[tile] = {};
        for (Index j = 0; j < k0 + tile; ++j) {
          const Floats row = simd::load<Floats>(h + j * simd::block);
          for (Index k = 0; k < tile; ++k) modes[k] += weights[k0 + k][j] * row;
        }
        for (Index k = 0; k < tile; ++k) total += modes[k] * modes[k];
      }
      simd::store(variance + p, total);
    }
  });
}

}  // namespace balcore
