#include "absorption/outflows.hpp"

#include "core/parallel.hpp"

namespace balcore {
namespace {

struct Scratch {
  IonEvidence evidence;
  OutflowChain chain;
  IronEvidence iron;
  std::vector<float> profile;
};

}  // namespace

void weigh_outflows(const Batch& batch, Span<const float> ratio, Span<const float> weight,
                    Span<const float> continuum_error, const OutflowModel& model,
                    Span<Outflow> results, Index threads) {
  parallel_for<Scratch>(batch.size(), threads, [&](Index i, Scratch& scratch) {
    const RatioPixels pixels{batch.of(i, ratio), batch.of(i, weight), batch.of(i, continuum_error),
                             batch.origin[i]};
    scratch.evidence.measure(pixels, model.evidence);
    results[i] = {scratch.chain.run(scratch.evidence, model.evidence.bins, model.chain), 0};
    const auto low = static_cast<float>(1 - results[i].absent.low);
    if (!(low > model.iron.negligible)) return;

    scratch.profile.clear();
    for (const float each : scratch.chain.low_profile(model.chain)) {
      scratch.profile.push_back(each / low);
    }
    results[i].iron = scratch.iron.run(pixels, scratch.profile, model.iron);
  });
}

}  // namespace balcore
