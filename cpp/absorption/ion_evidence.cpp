#include "absorption/ion_evidence.hpp"

#include "core/simd.hpp"

namespace balcore {
namespace {

// Of the noise's Student's t. With 31 it is nearly normal, and its density is a 16th power.
constexpr float freedom = 31;

}  // namespace

void IonEvidence::measure(const RatioPixels& pixels, const EvidenceRule& rule) {
  const Index size = round_up(rule.bins * outflow_ions, simd::block);
  for (auto* each : {&ratio_, &weight_, &continuum_error_, &any_depth_}) each->resize(size);
  for (auto& each : unabsorbed_) each.resize(size);
  for (auto& each : evidence_) each.resize(size);
  predicted_.resize(size, 1);
  for (Index ion = 0; ion < outflow_ions; ++ion) {
    const Index first = pixels.nearest(rule.first_position[ion]);
    for (Index b = 0, i = ion; b < rule.bins; ++b, i += outflow_ions) {
      const BinnedRatio bin = pixels.bin(first + b * rule.bin, rule.bin);
      ratio_[i] = bin.ratio;
      weight_[i] = bin.weight;
      continuum_error_[i] = bin.error;
    }
  }
  find_likelihoods(rule);
  predict(rule);

  simd::dispatch([&, size](auto bytes) BALCORE_KERNEL {
    using V = simd::Vector<float, bytes>;
    for (Index i = 0; i < size; i += simd::lanes<V>) {
      const V inverse = 1 / simd::load<V>(&predicted_[i]);
      const V any =
          float{outflow_depths} * simd::load<V>(&any_depth_[i]) + simd::load<V>(&unabsorbed_[0][i]);
      const V ragged = any * (rule.ragged / (outflow_depths + 1));
      for (auto& each : evidence_) {
        simd::store(&each[i], ((1 - rule.ragged) * simd::load<V>(&each[i]) + ragged) * inverse);
      }
    }
  });
}

void IonEvidence::find_likelihoods(const EvidenceRule& rule) {
  simd::dispatch([&, size = static_cast<Index>(ratio_.size())](auto bytes) BALCORE_KERNEL {
    using V = simd::Vector<float, bytes>;
    constexpr Index flaws = 3, count = flaws + outflow_depths;
    for (Index i = 0; i < size; i += simd::lanes<V>) {
      // Far beyond these bounds, the square would overflow. Every state is as bad as any other.
      const V ratio =
          simd::min(simd::max(simd::load<V>(&ratio_[i]), simd::all<V>(-1e6f)), simd::all<V>(1e6f));
      const V stated = simd::load<V>(&weight_[i]), error = simd::load<V>(&continuum_error_[i]);
      const V weight = stated / (1 + stated * (rule.roughness * rule.roughness));
      const V flaw = simd::min(simd::sqrt(error * error + rule.flaw_floor * rule.flaw_floor),
                               simd::all<V>(rule.largest_flaw));
      V misfit[count], least{}, total{};
      for (Index s = 0; s < count; ++s) {
        const V miss = s < flaws ? ratio - 1 + static_cast<float>(s) * flaw
                                 : ratio - rule.transmission[s - flaws];
        misfit[s] = freedom + weight * miss * miss;
        least = s == 0 ? misfit[s] : simd::min(least, misfit[s]);
      }
      for (Index s = 0; s < count; ++s) {
        V like = least / misfit[s];
        for (int squarings = 0; squarings < 4; ++squarings) like *= like;
        like += rule.outlier;
        simd::store(s < flaws ? &unabsorbed_[s][i] : &evidence_[s - flaws][i], like);
        if (s >= flaws) total += like;
      }
      simd::store(&any_depth_[i], total / float{outflow_depths});
    }
  });
}

// The ions are the lanes of a vector that every level has.
void IonEvidence::predict(const EvidenceRule& rule) {
  simd::dispatch([&](auto) BALCORE_KERNEL {
    using V = simd::Vector<float, outflow_ions * sizeof(float)>;
    V expected[rival_states];
    for (Index s = 0; s < rival_states; ++s) expected[s] = simd::all<V>(rule.start[s]);
    for (Index i = 0; i < rule.bins * outflow_ions; i += outflow_ions) {
      const auto unabsorbed = [&](Index s) { return simd::load<V>(&unabsorbed_[s][i]); };
      const V any = simd::load<V>(&any_depth_[i]);
      const V later = rule.gap * unabsorbed(0) + (1 - rule.gap) * any;
      V belief[rival_states] = {unabsorbed(0), unabsorbed(1), unabsorbed(2), any,
                                any,           later,         later,         later};
      V total{};
      for (Index s = 0; s < rival_states; ++s) total += belief[s] *= expected[s];
      simd::store(&predicted_[i], total);
      const V inverse = 1 / total;
      for (Index s = 0; s < rival_states; ++s) {
        V sum{};
        for (Index r = 0; r < rival_states; ++r) sum += rule.transition[r][s] * belief[r];
        expected[s] = sum * inverse;
      }
    }
  });
}

}  // namespace balcore
