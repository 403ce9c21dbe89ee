#include "absorption/trough_edges.hpp"

#include <algorithm>
#include <cmath>

namespace balcore {
namespace {

// The weighted mean depth of one spectrum's pixels, as more and more are taken.
class Wing {
 public:
  Wing(Span<const float> ratio, Span<const float> weight, Span<const float> error)
      : ratio_(ratio), weight_(weight), error_(error) {}

  void take(Index i) {
    if (i < 0 || i >= ratio_.size() || !(weight_[i] > 0)) return;
    total_ += weight_[i];
    absorbed_ += weight_[i] * (1 - ratio_[i]);
    if (error_[i] > flaw_) flaw_ = error_[i];
  }

  bool measured() const { return total_ > 0; }
  double depth() const { return absorbed_ / total_; }
  double error() const { return std::sqrt(1 / total_ + flaw_ * flaw_); }

 private:
  Span<const float> ratio_, weight_, error_;
  double total_ = 0, absorbed_ = 0, flaw_ = 0;
};

// How many pixels the trough gains, of those from `first` on in the direction `step`.
Index gained(const Wing& empty, Index first, Index step, float depth, const WingRule& rule) {
  Index count = 0;
  for (Index best = rule.reach; best > 0; count += best) {
    Wing wing = empty;
    double strongest = rule.sigmas;
    best = 0;
    for (Index n = 0; n < rule.reach; ++n) {
      wing.take(first + (count + n) * step);
      if (!wing.measured()) break;
      const double error = wing.error(), excess = wing.depth() - rule.faintest * depth;
      if (excess < -rule.sigmas * error) break;  // whatever lies beyond is another trough
      if (excess > 0 && wing.depth() > strongest * error) {
        strongest = wing.depth() / error;
        best = n + 1;
      }
    }
  }
  Wing wing = empty;
  for (Index n = 0; n < rule.margin; ++n, ++count) {
    wing.take(first + count * step);
    if (wing.measured() && rule.sigmas * wing.error() < rule.hidden * depth) break;
  }
  return count;
}

}  // namespace

void widen_troughs(const Batch& batch, const Normalised& normalised,
                   Span<const float> continuum_error, Span<const Index> spectrum,
                   Span<const float> depth, const WingRule& rule, Span<Edges> edges) {
  for (Index t = 0; t < edges.size(); ++t) {
    const Index i = spectrum[t];
    const Wing empty(batch.of(i, normalised.ratio), batch.of(i, normalised.weight),
                     batch.of(i, continuum_error));
    const double first_edge = batch.origin[i] - 0.5;
    Index start = std::llround(edges[t].blue - first_edge);
    Index stop = std::llround(edges[t].red - first_edge);
    start -= gained(empty, start - 1, -1, depth[t], rule);
    stop += gained(empty, stop, 1, depth[t], rule);
    edges[t] = {first_edge + static_cast<double>(start), first_edge + static_cast<double>(stop)};
  }
}

}  // namespace balcore
