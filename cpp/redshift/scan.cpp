#include "redshift/scan.hpp"

#include <numeric>

#include "core/parallel.hpp"
#include "redshift/equations.hpp"

namespace balcore {
namespace {

using simd::block;

constexpr float most_snr = 1e3f;           // of a bin; it keeps the likelihoods within range
constexpr float longest_step = 1.5f;       // in ln(flux) at any knot
constexpr float least_likelihood = 1e-7f;  // so that a wild bin counts alike against every model
constexpr float dropped = -infinity;
constexpr float level_misfit = 0.15f;  // of a segment's first level, beyond its noise

// A bin of the spectrum.
struct Bin {
  float flux;                           // in σ
  float per_sigma;                      // 1 / σ, or 0 if there are no data
  float forest_depth, forest_variance;  // were it in the forest
};

// The templates for a vector of redshifts, from some bin towards the blue.
template <class V, bool rivalled>
struct Templates {
  const float *model, *rival;
  Index stride;

  BALCORE_INLINE V operator()(Index row, Index bin) const {
    const V values = simd::load<V>(model + (row * stride - bin));
    if constexpr (rivalled) return simd::with_first(rival[row * stride - bin], values);
    return values;
  }
};

// The bins between two knots, against the model at as many redshifts as there are lanes.
template <class V, bool rivalled>
struct Segment {
  Span<const Bin> bins;
  Templates<V, rivalled> read;
  // In σ: the model, the same over its emission, and the variance about it if the bin is clear.
  V expected[scan_knot_bins], scale[scan_knot_bins], variance[scan_knot_bins];
  V weight[scan_knot_bins];  // in the least-squares step
};

// What the forward algorithm carries from bin to bin.
template <class V>
struct Filter {
  V clear;  // the probability, given the bins before
  V log_likelihood{}, structure{}, last_miss{};
};

// Student's t with 6 degrees of freedom, less its constant. `softness` is 1 / (variance +
// miss^2 / 6), to which the bin's weight in a least-squares step is proportional.
template <class V>
BALCORE_INLINE V density(const V& miss, const V& variance, V& softness) {
  static_assert(scan_freedom == 6);
  const V root = simd::inverse_root(variance + miss * miss * (1 / scan_freedom));
  softness = root * root;
  const V share = variance * softness;
  return share * share * share * root;
}

class Scanner {
 public:
  void run(const Batch& batch, Index spectrum, double shift, Index first_shift,
           const ScanTemplate& model, const ScanTemplate* rival, const ScanRule& rule,
           Span<ScanResult> results) {
    model_ = &model;
    rival_ = rival;
    rule_ = &rule;
    std::fill(results.begin(), results.end(), ScanResult{});
    if (!gather(batch, spectrum, shift)) return;
    const Index blocks = round_up(results.size(), block) / block, size = knots_ + scan_modes;
    simd::set_zeros(parameters_, blocks * size * block);
    memory_.resize(ScanEquations<simd::Vector<float, 4 * block>>::floats(knots_));
    order_.resize(blocks);
    std::iota(order_.begin(), order_.end(), 0);
    best_.resize(blocks);
    const auto of_block = [&](Index each) {
      return results.slice(each * block, std::min((each + 1) * block, results.size()));
    };

    for (Index step = 0; step < rule.annealing.size(); ++step) {
      std::stable_sort(order_.begin(), order_.end(),
                       [&](Index a, Index b) { return step > 0 && best_[a] > best_[b]; });
      const auto kept = static_cast<Index>(std::ceil(rule.kept[step] * static_cast<float>(blocks)));
      // What a block had after fewer steps cannot be set against the rest.
      for (; static_cast<Index>(order_.size()) > kept; order_.pop_back())
        for (ScanResult& result : of_block(order_.back())) result.evidence = dropped;
      for (const Index each : order_) {
        const Span<ScanResult> out = of_block(each);
        improve(first_shift + each * block, step, &parameters_[each * size * block], out);
        best_[each] = out[0].evidence;
        for (const ScanResult& result : out) best_[each] = std::max(best_[each], result.evidence);
      }
    }
  }

 private:
  // Bins the pixels, from red to blue, between the first and the last that have data.
  bool gather(const Batch& batch, Index spectrum, double shift) {
    const auto flux = batch.of(spectrum, batch.flux), ivar = batch.of(spectrum, batch.ivar);
    const auto flags = batch.of(spectrum, batch.flags);
    if (flux.size() == 0) return false;
    const Index origin = std::max<Index>(std::llround(batch.origin[spectrum] + shift), 0);
    const Index last = model_->bins - 1;
    sum_pixels(flux, ivar, flags, origin % scan_pixels);
    bins_.clear();
    Index filled = 0;
    for (auto b = static_cast<Index>(weight_.size()) - 1; b >= 0; --b) {
      const Index observed = b + origin / scan_pixels - model_->first_bin;
      const float weight = weight_[b], mean = weight > 0 ? signal_[b] / weight : 0;
      if (bins_.empty()) reddest_ = observed;
      if (bins_.empty() && !(weight > 0)) continue;
      const Index at = std::clamp<Index>(observed, 0, last);
      const float per_sigma =
          std::min(std::sqrt(weight), most_snr / std::max(std::abs(mean), 1.0f));
      bins_.push_back({mean * per_sigma, per_sigma, 1 - model_->forest_transmission[at],
                       model_->forest_variance[at]});
      if (weight > 0) filled = static_cast<Index>(bins_.size());
    }
    bins_.resize(filled);
    knots_ = round_up(filled, scan_knot_bins) / scan_knot_bins + 1;
    return filled > 0;
  }

  // Of ivar and of ivar * flux in each bin. The first bin lacks its first `phase` pixels.
  void sum_pixels(Span<const float> flux, Span<const float> ivar, Span<const Flags> flags,
                  Index phase) {
    const Index bins = round_up(flux.size() + phase, scan_pixels * block) / scan_pixels;
    for (auto* values : {&flux_, &ivar_}) simd::set_zeros(*values, bins * scan_pixels);
    std::copy(flux.begin(), flux.end(), flux_.begin() + phase);
    std::copy(ivar.begin(), ivar.end(), ivar_.begin() + phase);
    for (auto* values : {&signal_, &weight_}) values->resize(bins);
    simd::dispatch([&](auto bytes) BALCORE_KERNEL {
      using V = simd::Vector<float, bytes>;
      constexpr Index lanes = simd::lanes<V>;
      each_flagged(flags, flag::sky | flag::manual, [&](Index i) { ivar_[i + phase] = 0; });
      for (Index first = 0; first < bins; first += lanes) {
        V signals[lanes] = {}, weights[lanes] = {};
        for (Index i = 0; i < lanes * scan_pixels; i += lanes) {
          const V weight = simd::load<V>(&ivar_[first * scan_pixels + i]);
          signals[i / scan_pixels] += weight * simd::load<V>(&flux_[first * scan_pixels + i]);
          weights[i / scan_pixels] += weight;
        }
        simd::store(&signal_[first], simd::sums(signals));
        simd::store(&weight_[first], simd::sums(weights));
      }
    });
  }

  // One Gauss-Newton step for a block of shifts, whose lanes run from the greatest shift down.
  void improve(Index first_shift, Index step, float* stored, Span<ScanResult> out) {
    simd::dispatch([&](auto bytes) BALCORE_KERNEL {
      using V = simd::Vector<float, bytes>;
      for (Index lane = block - round_up(out.size(), simd::lanes<V>); lane < block;
           lane += simd::lanes<V>) {
        V* const parameters = reinterpret_cast<V*>(stored + lane * (knots_ + scan_modes));
        const Index reddest = reddest_ - (first_shift + block - 1) + lane;
        V structure;
        const V evidence = rival_ && lane == 0
                               ? improve<true>(reddest, step, parameters, structure)
                               : improve<false>(reddest, step, parameters, structure);
        for (Index i = std::max<Index>(block - lane - out.size(), 0); i < simd::lanes<V>; ++i)
          out[block - 1 - lane - i] = {evidence[i], structure[i]};
      }
    });
  }

  // The same for one vector. Returns the evidence.
  template <bool rivalled, class V>
  BALCORE_INLINE V improve(Index reddest, Index step, V* parameters, V& structure) {
    if (step == 0) start<rivalled>(reddest, parameters);
    ScanEquations<V> equations(memory_.data(), knots_);
    V evidence =
        filter<rivalled>(reddest, parameters, rule_->annealing[step], equations, structure);
    evidence += equations.add_priors(parameters, *rule_);
    evidence -= 0.5f * equations.solve();  // Laplace's approximation
    advance<rivalled>(equations, parameters);
    return evidence;
  }

  // For the spectrum's bins from `first` on; or the nearest from which a segment can be read.
  template <class V, bool rivalled>
  BALCORE_INLINE Templates<V, rivalled> templates(Index reddest, Index first) const {
    const auto place = [&](const ScanTemplate* of, Index bin) {
      return &of->rows[std::clamp<Index>(bin - first, scan_knot_bins, of->bins - block)];
    };
    return {place(model_, reddest), rivalled ? place(rival_, reddest_) : nullptr, model_->bins};
  }

  // The broken line through the level of each half segment, without what may be absorbed.
  template <bool rivalled, class V>
  BALCORE_INLINE void start(Index reddest, V* parameters) {
    const auto count = static_cast<Index>(bins_.size());
    ScanEquations<V> equations(memory_.data(), knots_);
    for (Index first = 0; first < count; first += scan_knot_bins / 2) {
      const auto read = templates<V, rivalled>(reddest, first);
      V signal{}, weight = simd::all<V>(1e-12f);
      for (Index b = first; b < std::min(first + scan_knot_bins / 2, count); ++b) {
        const Bin& bin = bins_[b];
        const V expected = read(scan_row::mean, b - first) * bin.per_sigma *
                           (1 - read(scan_row::in_forest, b - first) * bin.forest_depth);
        const V trusted = expected * read(scan_row::trust, b - first);
        signal += trusted * bin.flux;
        weight += trusted * expected;
      }
      // A level that is within its noise of 0 is taken to be that noise.
      const V error = simd::inverse_root(weight), level = simd::max(signal / weight, error);
      const V precision =
          level * level / (error * error + level * level * level_misfit * level_misfit);
      const V value = precision * simd::logarithm(level);
      const Index j = first / scan_knot_bins;
      const float far = first % scan_knot_bins ? 0.75f : 0.25f, near = 1 - far;
      equations.band(j, 0) += precision * near * near;
      equations.band(j, 1) += precision * near * far;
      equations.band(j + 1, 0) += precision * far * far;
      equations.right(j) += value * near;
      equations.right(j + 1) += value * far;
    }
    equations.add_priors(parameters, *rule_);
    equations.solve();
    for (Index j = 0; j < knots_; ++j) parameters[j] = equations.right(j);
  }

  // The forward algorithm, which returns ln of the likelihood. Each bin adds to the equations as
  // far as it is clear. Only one of the loops has to wait for the bin before.
  template <bool rivalled, class V>
  BALCORE_INLINE V filter(Index reddest, const V* parameters, float extra,
                          ScanEquations<V>& equations, V& structure) const {
    Filter<V> state{1 - templates<V, rivalled>(reddest, 0)(scan_row::starts, 0)};
    for (Index j = 0; j + 1 < knots_; ++j) {
      const Index first = j * scan_knot_bins;
      const Index stop = std::min(first + scan_knot_bins, static_cast<Index>(bins_.size()));
      Segment<V, rivalled> segment;
      segment.bins = Span<const Bin>(bins_).slice(first, stop);
      segment.read = templates<V, rivalled>(reddest, first);
      predict(parameters, j, extra, segment);
      propagate(segment, state);
      accumulate(segment, j, equations);
    }
    structure = state.structure;
    return state.log_likelihood;
  }

  template <class V, bool rivalled>
  BALCORE_INLINE void predict(const V* parameters, Index knot, float extra,
                              Segment<V, rivalled>& segment) const {
    const ScanRule rule = *rule_;
    const auto read = segment.read;
    const float residual = rule.residual * rule.residual + extra * extra;
    const V growth = simd::exponential((parameters[knot + 1] - parameters[knot]) / scan_knot_bins);
    V smooth = simd::exponential(parameters[knot]), weights[scan_modes];
    std::copy_n(parameters + knots_, scan_modes, weights);
    for (Index b = 0; b < segment.bins.size(); ++b, smooth *= growth) {
      const Bin bin = segment.bins[b];
      const V mean = read(scan_row::mean, b), forest = read(scan_row::in_forest, b);
      const V scale = smooth * (bin.per_sigma - forest * (bin.forest_depth * bin.per_sigma));
      V emission = mean;
      for (Index k = 0; k < scan_modes; ++k) emission += weights[k] * read(scan_row::modes + k, b);
      emission = simd::max(emission, rule.faintest_emission * mean);
      const V expected = simd::min(scale * emission, simd::all<V>(10 * most_snr));
      const V lines = rule.line_residual * (expected - scale * read(scan_row::continuum, b));
      segment.scale[b] = scale;
      segment.expected[b] = expected;
      segment.variance[b] =
          1 + expected * expected * (residual + forest * bin.forest_variance) + lines * lines;
    }
  }

  template <class V, bool rivalled>
  BALCORE_INLINE void propagate(Segment<V, rivalled>& segment, Filter<V>& filter) const {
    const float absorbed = rule_->absorbed, scatter = rule_->absorbed_scatter;
    const auto read = segment.read;
    V if_clear[scan_knot_bins], if_absorbed[scan_knot_bins];
    for (Index b = 0; b < segment.bins.size(); ++b) {
      const V expected = segment.expected[b], flux = simd::all<V>(segment.bins[b].flux);
      V unused;
      if_clear[b] = density(flux - expected, segment.variance[b], segment.weight[b]);
      if_absorbed[b] = density(flux - absorbed * expected,
                               1 + expected * expected * (scatter * scatter), unused);
    }
    Filter<V> state = filter;
    V product = simd::all<V>(1);
    for (Index b = 0; b < segment.bins.size(); ++b) {
      const V total =
          state.clear * (if_clear[b] - if_absorbed[b]) + (if_absorbed[b] + least_likelihood);
      const V clear = state.clear * (if_clear[b] + least_likelihood) / total;
      const V ends = read(scan_row::ends, b);
      state.clear = ends + clear * (1 - read(scan_row::starts, b) - ends);
      product *= total;
      if (b % 4 == 3)
        state.log_likelihood += simd::logarithm(std::exchange(product, simd::all<V>(1)));

      const V miss = segment.bins[b].flux - segment.expected[b];
      segment.weight[b] *= clear * ((scan_freedom + 1) / scan_freedom);
      state.structure += segment.weight[b] * miss * std::exchange(state.last_miss, clear * miss);
    }
    state.log_likelihood += simd::logarithm(product);
    filter = state;
  }

  // Sums over the segment, some also times t and its square, as t goes from 0 to 1.
  template <class V, bool rivalled>
  BALCORE_INLINE void accumulate(const Segment<V, rivalled>& segment, Index knot,
                                 ScanEquations<V>& equations) const {
    V squares[3] = {}, pulls[2] = {}, with_mode[scan_modes][2] = {};
    for (Index b = 0; b < segment.bins.size(); ++b) {
      const float t = static_cast<float>(b) / scan_knot_bins;
      const V expected = segment.expected[b], weighted = segment.weight[b] * expected;
      const V square = weighted * expected, pull = weighted * (segment.bins[b].flux - expected);
      const V cross = weighted * segment.scale[b], later = cross * t;
      squares[0] += square, squares[1] += square * t, squares[2] += square * (t * t);
      pulls[0] += pull, pulls[1] += pull * t;
      for (Index k = 0; k < scan_modes; ++k) {
        const V mode = segment.read(scan_row::modes + k, b);
        with_mode[k][0] += cross * mode, with_mode[k][1] += later * mode;
      }
    }
    V between[scan_modes][scan_modes] = {}, by_mode[scan_modes] = {};
    for (Index b = 0; b < segment.bins.size(); ++b) {
      const V weighted = segment.weight[b] * segment.scale[b], square = weighted * segment.scale[b];
      const V pull = weighted * (segment.bins[b].flux - segment.expected[b]);
      for (Index k = 0; k < scan_modes; ++k) {
        const V mode = segment.read(scan_row::modes + k, b);
        by_mode[k] += pull * mode;
        for (Index l = k; l < scan_modes; ++l)
          between[k][l] += square * mode * segment.read(scan_row::modes + l, b);
      }
    }

    equations.band(knot, 0) += squares[0] - 2 * squares[1] + squares[2];
    equations.band(knot, 1) += squares[1] - squares[2];
    equations.band(knot + 1, 0) += squares[2];
    equations.right(knot) += pulls[0] - pulls[1];
    equations.right(knot + 1) += pulls[1];
    for (Index k = 0; k < scan_modes; ++k) {
      equations.with_mode(knot, k) += with_mode[k][0] - with_mode[k][1];
      equations.with_mode(knot + 1, k) += with_mode[k][1];
      for (Index l = k; l < scan_modes; ++l) equations.with_mode(knots_ + k, l) += between[k][l];
      equations.right(knots_ + k) += by_mode[k];
    }
  }

  template <bool rivalled, class V>
  BALCORE_INLINE void advance(ScanEquations<V>& solved, V* parameters) const {
    const V longest = simd::all<V>(longest_step);
    for (Index j = 0; j < knots_; ++j)
      parameters[j] += simd::max(simd::min(solved.right(j), longest), -longest);
    for (Index k = 0; k < scan_modes; ++k) {
      V& weight = parameters[knots_ + k];
      V least = simd::all<V>(model_->least_weight[k]);
      if constexpr (rivalled) least = simd::with_first(rival_->least_weight[k], least);
      weight = simd::max(weight + solved.right(knots_ + k), least);
    }
  }

  const ScanTemplate *model_, *rival_;
  const ScanRule* rule_;
  simd::Buffer<float> flux_, ivar_;      // (pixels,) in whole bins
  simd::Buffer<float> signal_, weight_;  // (bins,) from blue to red
  std::vector<Bin> bins_;
  Index reddest_;  // the first of those, among the template's bins
  Index knots_;
  simd::Buffer<float> parameters_;  // (blocks, vectors in a block, knots + modes, lanes)
  simd::Buffer<float> memory_;      // of the equations
  std::vector<Index> order_;        // the blocks that are still being fitted
  std::vector<float> best_;         // (blocks,) evidence
};

}  // namespace

void scan_redshifts(const Batch& batch, Span<const double> shift, Span<const Index> chosen,
                    Span<const Index> first_shift, const ScanTemplate& model,
                    const ScanTemplate* rival, const ScanRule& rule, Matrix<ScanResult> results,
                    Index threads) {
  parallel_for<Scanner>(chosen.size(), threads, [&](Index i, Scanner& scanner) {
    scanner.run(batch, chosen[i], shift[chosen[i]], first_shift[i], model, rival, rule,
                results.row(i));
  });
}

}  // namespace balcore
