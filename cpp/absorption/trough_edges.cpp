#include "absorption/trough_edges.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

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
    if (error_[i] > largest_error_) largest_error_ = error_[i];
  }

  bool measured() const { return total_ > 0; }
  double depth() const { return absorbed_ / total_; }
  double error() const { return std::sqrt(1 / total_ + largest_error_ * largest_error_); }
  double total() const { return total_; }
  double absorbed() const { return absorbed_; }

 private:
  Span<const float> ratio_, weight_, error_;
  double total_ = 0, absorbed_ = 0, largest_error_ = 0;
};

// How far beyond the edge the foot of the flank may lie. The profile that is fitted is level from
// the trough's middle, which is `half` pixels inside the edge, and then rises in an S to the foot.
Index foot_of_flank(const Wing& empty, Index first, Index step, Index half, Index room,
                    double delta_chi2) {
  constexpr Index most_cells = 24;  // on each side of the edge
  const Index size = round_up(half, most_cells) / most_cells, cells = half / size;
  double weight[2 * most_cells], absorbed[2 * most_cells];
  for (Index c = 0; c < 2 * cells; ++c) {
    Wing cell = empty;
    for (Index n = (c - cells) * size; n < std::min((c + 1 - cells) * size, room); ++n)
      cell.take(first + n * step);
    weight[c] = cell.total(), absorbed[c] = cell.absorbed();
  }
  double fall[most_cells + 1] = {};  // in chi-squared, for each foot from the edge on
  for (Index foot = cells; foot <= 2 * cells; ++foot) {
    for (Index length = 1; length <= foot; length += 1 + length / 4) {
      const double slope = 1 / static_cast<double>(length);
      double signal = 0, variance = 0;
      for (Index c = 0; c < foot; ++c) {
        const double t = std::min((static_cast<double>(foot - c) - 0.5) * slope, 1.0);
        const double profile = t * t * (3 - 2 * t);
        signal += profile * absorbed[c], variance += profile * profile * weight[c];
      }
      if (signal > 0) fall[foot - cells] = std::max(fall[foot - cells], signal * signal / variance);
    }
  }
  const double enough = *std::max_element(fall, fall + cells + 1) - delta_chi2;
  Index furthest = cells;
  while (furthest > 0 && fall[furthest] <= enough) --furthest;
  return furthest * size;
}

// How many pixels the trough gains, of those from `first` on in the direction `step`. The next
// trough is `room` pixels away.
Index gained(const Wing& empty, Index first, Index step, Index width, Index room, float depth,
             const WingRule& rule) {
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
  const Index half = std::max<Index>(width / 2, 1);
  const Index foot =
      std::min(foot_of_flank(empty, first, step, half, room, rule.doubt), room / 2 - rule.margin);
  for (const Index most = std::max(count + rule.margin, foot); count < most; ++count) {
    wing.take(first + count * step);
    if (wing.measured() && rule.sigmas * wing.error() < rule.hidden * depth) break;
  }
  return count;
}

}  // namespace

void widen_troughs(const Batch& batch, const Normalised& normalised,
                   Span<const float> continuum_error, Span<const Index> spectrum,
                   Span<const float> depth, const WingRule& rule, Span<Edges> edges) {
  const std::vector<Edges> cores(edges.begin(), edges.end());
  const auto room_before = [&](Index t) -> Index {
    const bool has_neighbour = 0 < t && t < edges.size() && spectrum[t - 1] == spectrum[t];
    return has_neighbour ? std::llround(cores[t].blue - cores[t - 1].red) : batch.flux.size();
  };
  for (Index t = 0; t < edges.size(); ++t) {
    const Index i = spectrum[t];
    const Wing empty(batch.of(i, normalised.ratio), batch.of(i, normalised.weight),
                     batch.of(i, continuum_error));
    const double first_edge = batch.origin[i] - 0.5;
    Index start = std::llround(edges[t].blue - first_edge);
    Index stop = std::llround(edges[t].red - first_edge);
    const Index width = stop - start;
    start -= gained(empty, start - 1, -1, width, room_before(t), depth[t], rule);
    stop += gained(empty, stop, 1, width, room_before(t + 1), depth[t], rule);
    edges[t] = {first_edge + static_cast<double>(start), first_edge + static_cast<double>(stop)};
  }
}

}  // namespace balcore
