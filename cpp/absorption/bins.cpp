#include "absorption/bins.hpp"

namespace balcore {

void gather(const Stretch& stretch, Span<const float> continuum_error, const BinRule& rule,
            std::vector<Bin>& bins) {
  const Index count = round_up(stretch.size(), rule.bin) / rule.bin;
  bins.resize(count);
  float error = rule.continuum_floor;
  for (Index b = 0, i = 0; b < count; ++b) {
    if (const float from_noise = continuum_error[i]; std::isfinite(from_noise)) {
      error = std::sqrt(from_noise * from_noise + rule.continuum_floor * rule.continuum_floor);
    }
    float weight = 0, signal = 0;
    for (const Index stop = std::min(i + rule.bin, stretch.size()); i < stop; ++i) {
      weight += stretch.weight[i];
      signal += stretch.weight[i] > 0 ? stretch.weight[i] * stretch.ratio[i] : 0;
    }
    const float softened = weight / (1 + weight * rule.roughness * rule.roughness);
    bins[b] = {weight > 0 ? signal / weight : 1, softened, error, 1};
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
