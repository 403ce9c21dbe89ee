// The likelihood ratio, in each ion's bins, of an outflow to the other causes of low flux.
//
// Those causes (the "rivals") are a separate hidden Markov chain for each ion. Its states are
// clear, a "flaw" (a continuum that is too high, or grossly wrong data), and a narrow line. Its
// forward pass predicts each bin from those before. The evidence for a depth in a bin is that
// depth's likelihood over the prediction's.
#pragma once

#include <array>
#include <vector>

#include "absorption/binned_ratio.hpp"

namespace balcore {

// The leading ion absorbs wherever an outflow does. Its partner is as highly ionised.
enum OutflowIon : Index { leading_ion, partner_ion, first_low_ion, second_low_ion, outflow_ions };
inline constexpr Index outflow_depths = 6;
// Clear, a flaw of one and of two sigma, a gross flaw, and the four bins that a narrow line can
// have.
inline constexpr Index rival_states = 8;

struct EvidenceRule {
  std::array<double, outflow_ions> first_position;  // of each ion's fastest pixel
  Index bins;
  Index bin;                                       // pixels
  std::array<float, outflow_depths> transmission;  // falling
  float roughness;                                 // added to each bin's noise
  float flaw_floor, largest_flaw;                  // bounds on a flaw's sigma
  float ragged;   // the share of a trough's bins that have any transmission, whatever its depth
  float gap;      // the share of a narrow line's later bins that are clear, as in a doublet
  float outlier;  // added to every likelihood, of which the best is 1
  std::array<float, rival_states> start;
  std::array<std::array<float, rival_states>, rival_states> transition;  // [from][to]
};

class IonEvidence {
 public:
  void measure(const RatioPixels& pixels, const EvidenceRule& rule);

  // (bins, outflow_ions)
  const float* of(Index depth) const { return evidence_[depth].data(); }

  bool has_data(Index bin, Index ion) const { return weight_[bin * outflow_ions + ion] > 0; }

 private:
  void find_likelihoods(const EvidenceRule& rule);
  void predict(const EvidenceRule& rule);

  // Each is (bins, outflow_ions).
  std::vector<float> ratio_, weight_, continuum_error_, any_depth_, predicted_;
  std::array<std::vector<float>, 3> unabsorbed_;  // clear, and the two flaws
  std::array<std::vector<float>, outflow_depths> evidence_;
};

}  // namespace balcore
