#include "continuum/forest.hpp"

#include "core/functions.hpp"

namespace balcore {

void attenuate(const Batch& batch, Span<const float> values, Span<const float> strength,
               Span<const float> depth, Span<float> out) {
  simd::dispatch([&](auto bytes) BALCORE_KERNEL {
    using V = simd::Vector<float, bytes>;
    for (Index i = 0; i < batch.size(); ++i) {
      const Span<const float> given = batch.of(i, values);
      const Span<float> dimmed = batch.of(i, out);
      const Index first = std::clamp<Index>(std::llrint(batch.origin[i]), 0, depth.size());
      const Index inside = std::min(depth.size() - first, given.size());
      for (Index p = 0; p < inside; p += simd::lanes<V>) {
        const V transmission = simd::exponential(-strength[i] * simd::load<V>(depth, first + p));
        simd::store(dimmed, p, transmission * simd::load<V>(given, p));
      }
      std::copy(given.begin() + inside, given.end(), dimmed.begin() + inside);
    }
  });
}

}  // namespace balcore
