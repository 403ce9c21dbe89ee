#include "absorption/bins.hpp"

namespace balcore {

void gather(const Stretch& stretch, Span<const float> continuum_error, const BinRule& rule,
            std::vector<Bin>& bins) {
  const Index count = round_up(stretch.size(), rule.bin) / rule.bin;
  bins.resize(count);
  const auto bin_of = [=, ratios = stretch.ratio, weights = stretch.weight](Index first,
                                                                            Index size) {
    float weight = 0, signal = 0;
    for (Index i = first; i < first + size; ++i) {
      const float weighted = weights[i] * ratios[i];
      weight += weights[i];
      signal += weights[i] > 0 ? weighted : 0;
    }
    const float softened = weight / (1 + weight * rule.roughness * rule.roughness);
    const float from_noise = continuum_error[first], least = rule.continuum_floor;
    return Bin{weight > 0 ? signal / weight : 1, softened,
               std::sqrt(from_noise * from_noise + least * least), 1};
  };
  const Index pixels = stretch.size(), size = rule.bin;
  const Index pairs = size == 2 ? pixels / 2 : 0;  // the usual size gets a loop that is vectorised
  for (Index b = 0; b < pairs; ++b) bins[b] = bin_of(2 * b, 2);
  for (Index b = pairs; b < count; ++b)
    bins[b] = bin_of(b * size, std::min(size, pixels - b * size));
  for (Index b = 0; b < count; ++b) {
    if (float& error = bins[b].continuum_error; !std::isfinite(error))
      error = b > 0 ? bins[b - 1].continuum_error : rule.continuum_floor;
  }
}

void set_weak_transmission(const Stretch& stretch, const Chain& chain, const BinRule& rule,
                           Span<Bin> bins) {
  const auto [blue_end, red_end] = stretch.ends();
  const float usual = 1 - chain.transmission[weak];
  for (Index b = 0, i = 0; b < bins.size(); ++b, i += rule.bin) {
    const auto inside = static_cast<float>(std::min(i - blue_end, red_end - i));
    const float flaw = rule.end_flaw * std::max(1 - inside / rule.end_pixels, 0.0f);
    bins[b].weak_transmission = 1 - std::sqrt(usual * usual + flaw * flaw);
  }
}

}  // namespace balcore
