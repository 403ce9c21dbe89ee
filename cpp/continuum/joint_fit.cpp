#include "continuum/joint_fit.hpp"

#include "core/functions.hpp"
#include "core/parallel.hpp"

namespace balcore {
namespace {

constexpr float most_precision = 1e6f;  // of a bin's ratio; it keeps the likelihoods finite
constexpr float wildest_ratio = 100;
constexpr float opaque = 10;        // an optical depth
constexpr double longest_step = 1;  // in any coefficient of the spline

// One solution, from one start.
struct Solution {
  std::vector<double> parameters;  // the spline's coefficients, then the modes' weights
  simd::Buffer<float> clear, narrow;
  GaussNewton equations;
  double evidence;
};

class JointFitter {
 public:
  JointResult fit(const Batch& batch, Index spectrum, const JointModel& model, double forest,
                  const JointRule& rule) {
    model_ = &model;
    rule_ = &rule;
    JointResult result;
    if (std::isnan(forest)) return result;
    result.status = gather(batch, spectrum, static_cast<float>(forest));
    if (result.status != fitted) return result;

    set_bend_variances();
    chain_.prepare(model.chain, first_, unabsorbed_);
    // The start with the initial mask finds troughs more readily. If it finds none, the other would
    // not either.
    const std::vector<double> start = power_law();
    descend(start, true, best_);
    if (has_trough(best_)) {
      descend(start, false, other_);
      if (other_.evidence > best_.evidence) std::swap(best_, other_);
    }
    evaluate(best_.parameters, 0);
    summarise(result);
    if (!std::isfinite(result.chi2)) result.status = diverged;
    return result;
  }

  void measure_shift(JointResult& result);
  void write_continuum(const Batch& batch, Index spectrum, const JointContinua& out,
                       JointResult& result);
  void write_expectations(Index spectrum, const Expectations& out) const;

 private:
  Index knots() const { return size_ / segment_bins + spline_terms - 1; }

  Derivatives derivatives() const {
    Derivatives of{{},
                   model_->count,
                   {&model_->reaching[first_ / segment_bins], size_ / segment_bins},
                   inverse_emission_};
    for (Index k = 0; k < of.count; ++k)
      of.modes[k] = &model_->modes[k * model_->mean.size() + first_];
    return of;
  }

  // Finds the bins that the spectrum covers, and lays its pixels out by them.
  std::int32_t gather(const Batch& batch, Index spectrum, float forest) {
    const auto flux = batch.of(spectrum, batch.flux), ivar = batch.of(spectrum, batch.ivar);
    const auto flags = batch.of(spectrum, batch.flags);
    offset_ = std::llround(batch.origin[spectrum]) - model_->first_pixel;
    start_ = std::clamp<Index>(-offset_, 0, flux.size());
    stop_ = std::clamp<Index>(model_->bins * bin_pixels - offset_, start_, flux.size());
    Index first = start_, last = stop_;
    while (first < last && !(ivar[first] > 0)) ++first;
    while (first < last && !(ivar[last - 1] > 0)) --last;
    if (first == last) return too_few_pixels;
    first_ = (first + offset_) / bin_pixels / segment_bins * segment_bins;
    size_ = round_up((last - 1 + offset_) / bin_pixels + 1, segment_bins) - first_;
    offset_ -= first_ * bin_pixels;
    data_ = {(first + offset_) / bin_pixels, (last - 1 + offset_) / bin_pixels + 1};
    start_ = std::max(start_, -offset_);
    stop_ = std::min(stop_, size_ * bin_pixels - offset_);

    for (auto* values : {&flux_, &ivar_, &forest_variance_, &smooth_, &inverse_emission_, &ratio_,
                         &noise_precision_, &variance_, &precision_, &weight_, &residual_})
      values->resize(size_);
    for (auto* values : {&pixel_flux_, &pixel_ivar_}) simd::set_zeros(*values, size_ * bin_pixels);
    std::copy_n(&flux[first], last - first, &pixel_flux_[first + offset_]);
    std::copy_n(&ivar[first], last - first, &pixel_ivar_[first + offset_]);
    forest_depth_.assign(&model_->forest[first_], &model_->forest[first_] + size_);
    simd::set_zeros(unabsorbed_, size_);
    each_flagged(flags.slice(first, last), flag::sky | flag::manual | flag::unabsorbed,
                 [&](Index i) {
                   const Index pixel = first + i + offset_;
                   if (flags[first + i] & (flag::sky | flag::manual)) pixel_ivar_[pixel] = 0;
                   if (!(flags[first + i] & flag::unabsorbed)) return;
                   unabsorbed_[pixel / bin_pixels] = 1;
                   forest_depth_[pixel / bin_pixels] = 0;
                 });
    return bin(forest);
  }

  // Sums each bin's pixels, and divides out the mean transmission of the forest.
  std::int32_t bin(float forest) {
    double signal = 0, weight = 0;
    Index pixels = 0;
    simd::dispatch([&](auto bytes) BALCORE_KERNEL {
      using V = simd::Vector<float, bytes>;
      const V zero{}, one = simd::all<V>(1);
      V signals{}, weights{};
      for (Index b = 0; b < size_; b += simd::lanes<V>) {
        V ivar[bin_pixels], weighted[bin_pixels];
        for (Index k = 0, i = b * bin_pixels; k < bin_pixels; ++k, i += simd::lanes<V>) {
          ivar[k] = simd::load<V>(&pixel_ivar_[i]);
          weighted[k] = ivar[k] * simd::load<V>(&pixel_flux_[i]);
          pixels += __builtin_popcount(simd::bits_less(zero, ivar[k]));
        }
        const V total = simd::sums_of_neighbours<bin_pixels>(ivar);
        const V depth = simd::min(forest * simd::load<V>(&forest_depth_[b]), simd::all<V>(opaque));
        const V boost = simd::if_less(zero, total, simd::exponential(depth), one);
        const V flux = boost * simd::sums_of_neighbours<bin_pixels>(weighted) /
                       simd::if_less(zero, total, total, one);
        const V precision = total / (boost * boost);
        simd::store(&flux_[b], flux);
        simd::store(&ivar_[b], precision);
        simd::store(&forest_variance_[b], rule_->forest_variance * (boost - 1));
        signals += precision * flux;
        weights += precision;
      }
      signal = simd::sum(signals), weight = simd::sum(weights);
    });
    if (pixels < rule_->min_pixels) return too_few_pixels;
    mean_flux_ = signal / weight;
    return signal > rule_->min_significance * std::sqrt(weight) ? fitted : no_signal;
  }

  // The square of each bend's scale, which is greater near the ends of the data.
  void set_bend_variances() {
    bend_variance_.resize(size_ / segment_bins);
    for (std::size_t j = 0; j < bend_variance_.size(); ++j) {
      const double centre = (static_cast<double>(j) + 0.5) * segment_bins;
      const double inside = std::min(centre - static_cast<double>(data_.first),
                                     static_cast<double>(data_.second) - centre);
      const double near_end = std::exp(-std::max(inside, 0.0) * bin_pixels / rule_->end_length);
      bend_variance_[j] = std::pow(rule_->bend + rule_->end_bend * near_end, 2);
    }
  }

  // The mean emission times a power law, through the logarithm of each segment's level.
  std::vector<double> power_law() const {
    constexpr double misfit = 0.2;
    double total = 1e-6, x = 0, xx = 1, y = total * std::log(mean_flux_), xy = 0;
    const double middle = static_cast<double>(knots() - 1) / 2;
    for (Index start = 0, knot = 1; start < size_; start += segment_bins, ++knot) {
      using V = simd::Vector<float, 16>;
      V signals{}, weights{};
      for (Index b = start; b < start + segment_bins; b += simd::lanes<V>) {
        const V mean = simd::load<V>(&model_->mean[first_ + b]), ivar = simd::load<V>(&ivar_[b]);
        signals += ivar * mean * simd::load<V>(&flux_[b]);
        weights += ivar * mean * mean;
      }
      const double signal = simd::sum(signals), weight = simd::sum(weights);
      if (!(signal > 0)) continue;
      const double w = 1 / (weight / (signal * signal) + misfit * misfit);
      const double place = static_cast<double>(knot) - middle, level = std::log(signal / weight);
      total += w, x += w * place, xx += w * place * place, y += w * level, xy += w * place * level;
    }
    const double slope = (total * xy - x * y) / (total * xx - x * x);
    std::vector<double> parameters(knots() + model_->count);
    for (Index j = 0; j < knots(); ++j)
      parameters[j] = (y - slope * x) / total + slope * (static_cast<double>(j) - middle);
    return parameters;
  }

  double stiffness(const std::vector<double>& parameters, Index mode) const {
    return parameters[knots() + mode] < 0 ? model_->stiffness[mode] : 1;
  }

  // The variance of the Gaussian that stands in for the weights' t distribution at these values, as
  // in iteratively reweighted least squares. It is over 1 for an unusual quasar.
  double variance_factor(const std::vector<double>& parameters) const {
    double spread = rule_->weight_freedom;
    for (Index k = 0; k < model_->count; ++k)
      spread += stiffness(parameters, k) * std::pow(parameters[knots() + k], 2);
    return spread / (rule_->weight_freedom + static_cast<double>(model_->count));
  }

  // The model, flux over it, and the precision of that ratio with `extra` fractional variance.
  void evaluate(const std::vector<double>& parameters, float extra) {
    const Derivatives of = derivatives();
    std::vector<float>& values = single_precision_;
    values.assign(parameters.begin(), parameters.end());
    residual_scale_ = static_cast<float>(std::max(variance_factor(parameters), 1.0));
    simd::dispatch([&, weights = &values[knots()]](auto bytes) BALCORE_KERNEL {
      using V = simd::Vector<float, bytes>;
      for (Index b = 0; b < size_; b += simd::lanes<V>) {
        V basis[spline_terms], spline{};
        spline_basis(b % segment_bins, basis);
        for (Index j = 0; j < spline_terms; ++j) spline += values[b / segment_bins + j] * basis[j];
        const V mean = simd::load<V>(&model_->mean[first_ + b]), smooth = simd::exponential(spline);
        V sums[tile] = {mean};
        for (Index k = 0; k < of.reaching[b / segment_bins]; k += tile) {
          for (Index i = 0; i < tile; ++i)
            sums[i] += weights[k + i] * simd::load<V>(of.modes[k + i] + b);
        }
        const V emission =
            simd::max(sums[0] + sums[1] + (sums[2] + sums[3]), rule_->faintest_emission * mean);
        const V model = emission * smooth, wildest = simd::all<V>(wildest_ratio);
        const V noise =
            simd::min(simd::load<V>(&ivar_[b]) * model * model, simd::all<V>(most_precision));
        const V variance = residual_scale_ * simd::load<V>(&model_->residual[first_ + b]) +
                           simd::load<V>(&forest_variance_[b]) + extra;
        simd::store(&smooth_[b], smooth);
        simd::store(&inverse_emission_[b], 1 / emission);
        simd::store(&ratio_[b],
                    simd::max(simd::min(simd::load<V>(&flux_[b]) / model, wildest), -wildest));
        simd::store(&noise_precision_[b], noise);
        simd::store(&variance_[b], variance);
        simd::store(&precision_[b], noise / (1 + noise * variance));
      }
    });
  }

  // A bin's weight is its probability of being clear, times its Student's t weight. Neighbouring
  // bins share their residuals, so the residual variance is multiplied by `correlation`.
  void weigh(const Solution& solution) {
    const Span<const float> clear = solution.clear;
    simd::dispatch([&](auto bytes) BALCORE_KERNEL {
      using V = simd::Vector<float, bytes>;
      for (Index b = 0; b < size_; b += simd::lanes<V>) {
        const V miss = simd::load<V>(&ratio_[b]) - 1, noise = simd::load<V>(&noise_precision_[b]);
        const V tails = noise_freedom + miss * miss * simd::load<V>(&precision_[b]);
        const V shared = 1 + noise * rule_->correlation * simd::load<V>(&variance_[b]);
        simd::store(&residual_[b], miss);
        simd::store(&weight_[b],
                    simd::load<V>(&clear[b]) * (noise_freedom + 1) * noise / (tails * shared));
      }
      // Other ions absorb at a trough's velocities, even where they are too weak to be seen.
      for (const Index apart : model_->companions) {
        const Index stop = std::min(model_->leading.second - first_, size_);
        for (Index b = std::max(model_->leading.first - first_, apart); b < stop; ++b)
          weight_[b - apart] *= std::min(clear[b] + solution.narrow[b], 1.0f);
      }
    });
    const float least = rule_->unabsorbed_error * rule_->unabsorbed_error;
    each_flagged(unabsorbed_, 1, [&](Index b) {
      weight_[b] = noise_precision_[b] / (1 + noise_precision_[b] * least);
    });
  }

  // Of the spline's coefficients, each of whose rises takes a share of the slope's variance.
  double precision_of_rise() const {
    const double slope = rule_->slope * segment_bins * bin_pixels * rule_->pixel_width;
    return 1 / (slope * slope * static_cast<double>(knots() - 1));
  }

  // The spline's second difference, and the sum that Student's t raises to a power.
  std::pair<double, double> bend(const std::vector<double>& parameters, Index segment) const {
    const double value =
        parameters[segment] - 2 * parameters[segment + 1] + parameters[segment + 2];
    return {value, rule_->bend_freedom * bend_variance_[segment] + value * value};
  }

  // Each t distribution is replaced by the Gaussian whose logarithm has the same slope here.
  void add_priors(const std::vector<double>& parameters, GaussNewton& equations,
                  Index before_modes = 0) const {
    const double of_rise = precision_of_rise(), of_weight = 1 / variance_factor(parameters);
    for (Index j = 0; j + 1 < knots(); ++j)
      equations.add_prior(j, {-1.0, 1.0}, parameters[j + 1] - parameters[j], of_rise);
    for (Index j = 0; j + 2 < knots(); ++j) {
      const auto [value, spread] = bend(parameters, j);
      equations.add_prior(j, {1.0, -2.0, 1.0}, value, (rule_->bend_freedom + 1) / spread);
    }
    for (Index k = 0, j = knots(); k < model_->count; ++k, ++j)
      equations.add_prior(j + before_modes, {1.0}, parameters[j],
                          stiffness(parameters, k) * of_weight);
  }

  double log_prior(const std::vector<double>& parameters) const {
    const double power = rule_->weight_freedom + static_cast<double>(model_->count);
    double twice_the_cost = power * std::log(variance_factor(parameters));
    for (Index j = 0; j + 1 < knots(); ++j)
      twice_the_cost += precision_of_rise() * std::pow(parameters[j + 1] - parameters[j], 2);
    for (Index j = 0; j + 2 < knots(); ++j)
      twice_the_cost += (rule_->bend_freedom + 1) * std::log(bend(parameters, j).second);
    return -twice_the_cost / 2;
  }

  // The sum of ln(precision / noise_precision) / 2, which the chain leaves out of its likelihood.
  double log_normalisation() const {
    double total = 0;
    simd::dispatch([&](auto bytes) BALCORE_KERNEL {
      using V = simd::Vector<float, bytes>;
      V sums{};
      for (Index b = 0; b < size_; b += simd::lanes<V>)
        sums +=
            simd::logarithm(1 + simd::load<V>(&noise_precision_[b]) * simd::load<V>(&variance_[b]));
      total = simd::sum(sums);
    });
    return -total / 2;
  }

  // The first steps allow for a model that is still far from the data, and do not use the chain:
  // they take the suspect bins to be absorbed, or else take none to be.
  void descend(const std::vector<double>& start, bool with_initial_mask, Solution& solution) {
    std::vector<double>& parameters = solution.parameters = start;
    solution.clear.resize(size_);
    simd::set_zeros(solution.narrow, size_);
    for (Index b = 0; b < size_; ++b)
      solution.clear[b] = with_initial_mask ? 1 - model_->suspect[first_ + b] : 1;
    each_flagged(unabsorbed_, 1, [&](Index b) { solution.clear[b] = 1; });
    const Span<const float> annealing =
        with_initial_mask ? rule_->annealing : rule_->clear_annealing;

    for (Index step = 0;; ++step) {
      const bool early = step < annealing.size();
      evaluate(parameters, early ? annealing[step] * annealing[step] : 0);
      const double log_likelihood =
          early ? 0 : chain_.run(ratio_, precision_, solution.clear, solution.narrow);
      weigh(solution);
      solution.equations.assemble(derivatives(), weight_, residual_);
      add_priors(parameters, solution.equations);
      const double fall = solution.equations.solve(step_);
      const bool last =
          !early && !(fall > rule_->tolerance && step + 1 < annealing.size() + rule_->max_steps);
      if (last) {  // Laplace's approximation
        solution.evidence = rule_->evidence_share * (log_likelihood + log_normalisation()) +
                            log_prior(parameters) - solution.equations.log_determinant() / 2;
      }
      double longest = longest_step;
      for (Index j = 0; j < knots(); ++j) longest = std::max(longest, std::abs(step_[j]));
      for (std::size_t j = 0; j < step_.size(); ++j)
        parameters[j] += step_[j] * (longest_step / longest);
      if (last) return;
    }
  }

  bool has_trough(const Solution& solution) const {
    int found = 0;
    for (Index b = 0; b < size_; ++b) found |= solution.clear[b] + solution.narrow[b] < 0.5f;
    return found;
  }

  void summarise(JointResult& result) {
    double chi2 = 0, bins = 0, weight = 0, from_noise = 0;
    simd::dispatch([&](auto bytes) BALCORE_KERNEL {
      using V = simd::Vector<float, bytes>;
      V squares{}, counted{}, weights{}, noises{};
      for (Index b = 0; b < size_; b += simd::lanes<V>) {
        const V noise = simd::load<V>(&noise_precision_[b]), miss = simd::load<V>(&ratio_[b]) - 1;
        const V clear = simd::if_less(V{}, noise, simd::load<V>(&best_.clear[b]), V{});
        const V share = 1 / (1 + noise * rule_->correlation * simd::load<V>(&variance_[b]));
        squares += clear * simd::load<V>(&precision_[b]) * miss * miss;
        counted += clear;
        weights += clear * noise * share;
        noises += clear * noise * share * share;
      }
      chi2 = simd::sum(squares), bins = simd::sum(counted);
      weight = simd::sum(weights), from_noise = simd::sum(noises);
    });
    noise_share_ = static_cast<float>(from_noise / weight);
    result.chi2 = static_cast<float>(chi2 / bins);
    result.evidence = static_cast<float>(best_.evidence);

    // The straight line that is nearest the spline, over the data.
    const double middle = static_cast<double>(data_.first + data_.second - 1) / 2;
    double xy = 0, xx = 0;
    for (Index b = data_.first, r = data_.second - 1; b < r; b += simd::block, r -= simd::block) {
      const double x = static_cast<double>(r) - middle;
      xy += x * std::log(smooth_[r] / smooth_[b]);
      xx += 2 * x * x;
    }
    result.slope = static_cast<float>(xy / xx / (bin_pixels * rule_->pixel_width));
  }

  const JointModel* model_;
  const JointRule* rule_;
  Index first_, size_;            // the model's bins that are fitted: whole segments
  std::pair<Index, Index> data_;  // among those, the first with data and one past the last
  Index offset_;                  // pixel i is in bin (i + offset_) / bin_pixels
  Index start_, stop_;            // the pixels that get a continuum
  double mean_flux_;
  float residual_scale_;                         // an unusual quasar leaves more of a residual
  float noise_share_;                            // of the variance of a clear bin
  simd::Buffer<float> pixel_flux_, pixel_ivar_;  // (bins, bin_pixels)
  // (bins,) the data
  simd::Buffer<float> flux_, ivar_, forest_depth_, forest_variance_;
  simd::Buffer<std::uint8_t> unabsorbed_;
  std::vector<double> bend_variance_;  // (segments,)
  // (bins,) the model, and the data against it
  simd::Buffer<float> smooth_, inverse_emission_, ratio_, noise_precision_, variance_, precision_;
  simd::Buffer<float> weight_, residual_, scratch_, model_flux_, total_error_;
  simd::Buffer<float> shifts_;  // (tile + 1, bins) derivatives
  std::vector<double> step_;
  std::vector<float> single_precision_;  // of the parameters
  ForwardBackward chain_;
  Solution best_, other_;
};

// The `slide` mode shifts only the mean spectrum's lines, and all together. For the redshift it is
// replaced by shifts of the fitted emission itself, and one more Gauss-Newton step is solved for.
void JointFitter::measure_shift(JointResult& result) {
  Derivatives of = derivatives();
  weigh(best_);
  std::vector<double> parameters = best_.parameters;
  const auto slid = static_cast<float>(std::exchange(parameters[knots() + model_->slide], 0));
  simd::set_zeros(shifts_, (tile + 1) * size_);  // the last row stays 0, in place of the slide
  const float* const slide = std::exchange(of.modes[model_->slide], &shifts_[tile * size_]);
  scratch_.resize(size_);
  simd::dispatch([&, emission = scratch_.data(), n = size_](auto) BALCORE_KERNEL {
    for (Index b = 0; b < n; ++b) {
      emission[b] = 1 / inverse_emission_[b] - slid * slide[b];
      residual_[b] += slid * slide[b] * inverse_emission_[b];
    }
    for (Index k = 0; k < tile; ++k) {
      const float* const sigma = &model_->shifts[k * model_->mean.size() + first_];
      float* const out = &shifts_[k * n];
      for (Index b = 1; b < n - 1; ++b) out[b] = sigma[b] * (emission[b - 1] - emission[b + 1]) / 2;
    }
  });

  // The shifts reach every segment, so they come before the modes.
  std::copy_backward(&of.modes[0], &of.modes[of.count], &of.modes[of.count] + tile);
  for (Index k = 0; k < tile; ++k) of.modes[k] = &shifts_[k * size_];
  std::vector<Index> reaching(of.reaching.begin(), of.reaching.end());
  for (Index& each : reaching) each += tile;
  GaussNewton& equations = other_.equations;
  equations.assemble({of.modes, of.count + tile, reaching, inverse_emission_}, weight_, residual_);
  add_priors(parameters, equations, tile);
  for (Index k = 0; k < tile; ++k) equations.add_prior(knots() + k, {1.0}, 0, 1);
  equations.solve(step_);
  result.shift = static_cast<float>(step_[knots() + tile - 1]);
  result.shift_error = static_cast<float>(equations.error_of(tile - 1));
}

void JointFitter::write_continuum(const Batch& batch, Index spectrum, const JointContinua& out,
                                  JointResult& result) {
  const auto continuum = batch.of(spectrum, out.continuum);
  const auto noise_error = batch.of(spectrum, out.noise_error);
  const auto total_error = batch.of(spectrum, out.total_error);
  const auto ivar = batch.of(spectrum, batch.ivar);
  const auto flags = batch.of(spectrum, out.flags);
  const auto given = batch.of(spectrum, batch.flags);
  std::copy(given.begin(), given.end(), flags.begin());
  if (result.status != fitted) start_ = stop_ = 0;
  for (const Span<float>& values : {continuum, noise_error, total_error}) {
    std::fill(values.begin(), values.begin() + start_, not_measured);
    std::fill(values.begin() + stop_, values.end(), not_measured);
  }
  if (result.status != fitted) return;

  scratch_.resize(size_);
  best_.equations.variance_of_model(derivatives(), scratch_);
  const Index last = std::min(size_, model_->bins - first_) - 1;
  model_flux_.resize(size_), total_error_.resize(size_);
  simd::dispatch([&, n = size_, residual = &model_->residual[first_]](auto bytes) BALCORE_KERNEL {
    using V = simd::Vector<float, bytes>;
    for (Index b = 0; b < n; b += simd::lanes<V>) {
      const V variance = simd::load<V>(&scratch_[b]);
      simd::store(&model_flux_[b],
                  simd::load<V>(&smooth_[b]) / simd::load<V>(&inverse_emission_[b]));
      simd::store(&scratch_[b], simd::sqrt(variance * noise_share_));
      // The residual lasts over a whole trough, so it counts in full.
      simd::store(&total_error_[b],
                  simd::sqrt(variance + residual_scale_ * simd::load<V>(residual + b)));
    }
  });
  const auto model = [&](Index b) { return model_flux_[std::clamp<Index>(b, 0, last)]; };
  using Pixels = simd::Vector<float, bin_pixels * sizeof(float)>;
  const Pixels place = (simd::counting<Pixels>() + 0.5f) / static_cast<float>(bin_pixels) - 0.5f;
  const Pixels to_blue = simd::positive_part(-place), to_red = simd::positive_part(place);
  Index b = (start_ + offset_) / bin_pixels;
  float before = model(b - 1), here = model(b);
  for (Index edge = b * bin_pixels - offset_; edge < stop_; ++b, edge += bin_pixels) {
    const Index first = std::max(edge, start_), stop = std::min(edge + bin_pixels, stop_);
    const auto put = [&](Span<float> to, Pixels values) {
      if (stop - first == bin_pixels) return simd::store(&to[first], values);
      for (Index i = first; i < stop; ++i) to[i] = values[i - edge];
    };
    const float after = model(b + 1);
    put(continuum, here + to_blue * (before - here) + to_red * (after - here));
    put(noise_error, simd::all<Pixels>(scratch_[b]));
    put(total_error, simd::all<Pixels>(total_error_[b]));
    before = std::exchange(here, after);
    if (best_.clear[b] >= 0.5f) continue;
    const Flags absorbed = 2 * best_.narrow[b] + best_.clear[b] > 1 ? flag::narrow : flag::broad;
    for (Index i = first; i < stop; ++i) flags[i] |= absorbed;
  }
  simd::dispatch([=, &result, start = start_, stop = stop_](auto) BALCORE_KERNEL {
    std::int32_t masked = 0, clear = 0;
    for (Index i = start; i < stop; ++i) {
      const bool good = ivar[i] > 0, absorbed = flags[i] & (flag::broad | flag::manual);
      const bool used = !(flags[i] & ~flag::unabsorbed);
      masked += good & absorbed;
      clear += good & used;
    }
    result.masked = masked, result.pixels = clear;
  });
}

void JointFitter::write_expectations(Index spectrum, const Expectations& out) const {
  for (Index b = data_.first; b < data_.second; ++b) {
    const float inverse = inverse_emission_[b], noise = noise_precision_[b];
    out.flux(spectrum, first_ + b) = ratio_[b] / inverse;
    out.ivar(spectrum, first_ + b) = noise / (1 + noise * forest_variance_[b]) * inverse * inverse;
    out.clear(spectrum, first_ + b) = best_.clear[b];
  }
  const Index count = model_->count;
  std::copy_n(&best_.parameters[knots()], count, &out.weights(spectrum, 0));
  best_.equations.root_of_precision({&out.root(spectrum, 0), count, count});
}

}  // namespace

void joint_fit(const Batch& batch, const JointModel& model, Span<const double> forest,
               const JointRule& rule, const JointContinua& out, const Expectations& expectations,
               Span<JointResult> results, Index threads) {
  parallel_for<JointFitter>(batch.size(), threads, [&](Index i, JointFitter& fitter) {
    results[i] = fitter.fit(batch, i, model, forest[i], rule);
    if (out.continuum.size() == batch.flux.size())
      fitter.write_continuum(batch, i, out, results[i]);
    if (results[i].status != fitted) return;
    if (expectations.flux.rows) return fitter.write_expectations(i, expectations);
    fitter.measure_shift(results[i]);
  });
}

}  // namespace balcore
