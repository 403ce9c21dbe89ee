#include "continuum/masked_fit.hpp"

#include <algorithm>
#include <cmath>

#include "core/parallel.hpp"

namespace balcore {
namespace {

// Working arrays, indexed like the components' pixels.
struct Workspace {
  simd::Buffer<float> flux, ivar;  // over `normalisation`; ivar is 0 where a pixel is set aside
  simd::Buffer<float> normalisation, model;
  simd::Buffer<float> weight;  // of each pixel, if unmasked
  simd::Buffer<float> change;  // of the weights, when the mask changes
  Bitmap usable;               // the pixels whose ivar is not 0
  Bitmap unabsorbed;           // those that the user marked as continuum
  Bitmap mask, next_mask;
  std::vector<Bitmap> tried;  // the masks so far
  std::vector<Index> blocks;
  MaskScratch masking;

  void resize(Index pixels) {
    for (auto* values : {&flux, &ivar, &normalisation, &model, &weight, &change})
      values->resize(pixels);
    for (auto* pixel_set : {&usable, &unabsorbed, &mask, &next_mask}) pixel_set->reset(pixels);
  }
};

// The fit of one spectrum, whose pixel j is the components' pixel j + shift.
class MaskedFit {
 public:
  MaskedFit(const PreparedComponents& model, const FitRule& rule, Index shift, Index pixels,
            Workspace& work)
      : model_(model),
        rule_(rule),
        work_(work),
        shift_(shift),
        first_(std::clamp<Index>(shift, 0, model.basis.pixels())),
        last_(std::clamp<Index>(shift + pixels, first_, model.basis.pixels())),
        start_(first_ / simd::block * simd::block),
        stop_(round_up(last_, simd::block)) {
    work.resize(model.basis.padded());
  }

  Fit run(Span<const float> flux, Span<const float> ivar, Span<const Flags> flags,
          double slope_limit) {
    fit_.status = too_few_pixels;
    if (last_ - first_ < rule_.min_pixels) return fit_;
    take(flux, ivar, flags);
    if (work_.usable.count() < rule_.min_pixels) return fit_;
    fit_.status = no_signal;
    if (!normalise(slope_limit)) return fit_;
    weigh();
    const bool drawn = rule_.manual_mask_replaces && any(flags, flag::manual);
    fit_with_initial_mask(drawn);
    if (!drawn) iterate_mask();
    remove_dips();
    assess();
    return fit_;
  }

  void write(const Continua& out) {
    model_.basis.propagate(covariance_root(with_prior()), start_, stop_, work_.change.data());
    const Index n = last_ - first_, at = first_ - shift_;
    for (const Span<float>& values : {out.continuum, out.error}) {
      std::fill_n(values.begin(), at, not_measured);
      std::fill(values.begin() + at + n, values.end(), not_measured);
    }
    const float* model = &work_.model[first_];
    const float* normalisation = &work_.normalisation[first_];
    const float* variance = &work_.change[first_];
    float* continuum = &out.continuum[at];
    float* error = &out.error[at];
    const float noise = rule_.weighted ? 1 : mean_square_residual_;
    simd::dispatch([=](auto) BALCORE_KERNEL {
      for (Index i = 0; i < n; ++i) {
        const float value = model[i] > 0 ? model[i] : not_measured;
        continuum[i] = value * normalisation[i];
        error[i] = std::sqrt(variance[i] * noise) / value;
      }
    });
    if (out.normalisation.size() > 0) std::copy_n(normalisation, n, &out.normalisation[at]);

    work_.mask.keep_only(first_, last_);
    if (fit_.dip_masked) {
      work_.mask.remove(dip_start_, dip_stop_);
      for (Flags& value : out.flags.slice(dip_start_ - shift_, dip_stop_ - shift_)) {
        if (!(value & flag::unabsorbed)) value |= flag::dip;
      }
    }
    work_.mask.each_run([&](Index start, Index stop) {
      for (Flags& value : out.flags.slice(start - shift_, stop - shift_)) value |= flag::broad;
    });
  }

 private:
  Span<float> window(simd::Buffer<float>& values) const {
    return {values.data() + start_, stop_ - start_};
  }

  static bool any(Span<const Flags> flags, Flags wanted) {
    Flags seen = 0;
    for (const Flags value : flags) seen |= value;
    return seen & wanted;
  }

  void take(Span<const float> flux, Span<const float> ivar, Span<const Flags> flags) {
    const Index n = last_ - first_, at = first_ - shift_;
    for (const auto& [from, to] : {std::pair{flux, work_.flux.data()}, {ivar, work_.ivar.data()}}) {
      std::fill(to + start_, to + first_, 0.0f);
      std::copy_n(&from[at], n, to + first_);
      std::fill(to + last_, to + stop_, 0.0f);
    }
    const Span<float> kept = Span<float>(work_.ivar).slice(first_, last_);
    each_flagged(flags.slice(at, at + n), flag::sky | flag::narrow | flag::manual, [&](Index i) {
      fit_.masked += kept[i] > 0 && flags[at + i] & flag::manual;
      kept[i] = 0;
    });
    each_flagged(flags.slice(at, at + n), flag::unabsorbed,
                 [&](Index i) { work_.unabsorbed.add(first_ + i, first_ + i + 1); });
    simd::dispatch([this, values = work_.ivar.data()](auto bytes) BALCORE_KERNEL {
      using Floats = simd::Vector<float, bytes>;
      for (Index p = start_; p < stop_; p += simd::lanes<Floats>) {
        work_.usable.add_bits(p, simd::bits_less(Floats{}, simd::load<Floats>(values + p)));
      }
    });
  }

  // Divides by the power law, or by its amplitude alone if the slope is below the limit.
  bool normalise(double slope_limit) {
    const Index n = stop_ - start_;
    const Span<float> flux = window(work_.flux), ivar = window(work_.ivar);
    const Span<float> normalisation = window(work_.normalisation), off_lines = window(work_.change);
    simd::dispatch([=](auto bytes) BALCORE_KERNEL {
      using Floats = simd::Vector<float, bytes>;
      for (Index i = 0; i < n; i += simd::lanes<Floats>) {
        const std::uint32_t on_line = model_.off_slope.from(start_ + i);
        simd::store(&off_lines[i], simd::if_bit(on_line, Floats{}, simd::load<Floats>(&ivar[i])));
      }
    });
    const Span<const float> composite{&model_.composite[start_], n};
    const Index first_block = first_ / rule_.slope_alignment * rule_.slope_alignment - start_;
    PowerLaw law = fit_power_law(flux, off_lines, composite, first_block, rule_.power_law);
    if (!(law.significance >= rule_.min_significance)) {
      law = fit_power_law(flux, ivar, composite, first_block, rule_.power_law);
    }
    if (!(law.significance >= rule_.min_significance)) return false;

    fit_.slope = static_cast<float>(law.slope);
    fit_.slope_corrected = law.slope > slope_limit;
    if (!fit_.slope_corrected) law.slope = 0;
    evaluate(law, rule_.power_law, normalisation);
    simd::dispatch([=](auto) BALCORE_KERNEL {
      for (Index i = 0; i < n; ++i) {
        flux[i] /= normalisation[i];
        ivar[i] *= normalisation[i] * normalisation[i];
      }
    });
    return true;
  }

  void weigh() {
    const float* ivar = work_.ivar.data();
    const float* flux = work_.flux.data();
    const float* composite = model_.composite.data();
    const float* emphasis = model_.emphasis.data();
    float* weight = work_.weight.data();
    const FitRule rule = rule_;
    simd::dispatch([=, start = start_, stop = stop_](auto bytes) BALCORE_KERNEL {
      using Floats = simd::Vector<float, bytes>;
      const Index size = rule.excess_block;
      for (Index block = start / size * size; block < stop; block += size) {
        const Index first = std::max(block, start), last = std::min(block + size, stop);
        const auto load = [last](const float* values, Index p) BALCORE_KERNEL {
          return simd::load<Floats>(Span<const float>{values, last}, p);
        };
        Floats signals{}, weights{};
        for (Index p = first; p < last; p += simd::lanes<Floats>) {
          const Floats precision = load(ivar, p);
          signals += precision * (load(flux, p) - (1 + rule.excess_margin) * load(composite, p));
          weights += precision;
        }
        float excess = 0;
        if (const auto signal = static_cast<float>(simd::sum(signals)); signal > 0) {
          const auto total = static_cast<float>(simd::sum(weights));
          excess = rule.excess_floor *
                   std::max(signal - rule.excess_sigmas * std::sqrt(total), 0.0f) / total;
        }
        for (Index p = first; p < last; p += simd::lanes<Floats>) {
          const Floats precision = load(ivar, p);
          const Floats misfit = rule.noise_floor * simd::max(load(composite, p), load(flux, p));
          const Floats optimal = precision / (1 + precision * (misfit * misfit + excess * excess));
          const Floats alike = simd::if_less(Floats{}, precision, simd::all<Floats>(1), Floats{});
          simd::store(Span<float>{weight, last}, p,
                      load(emphasis, p) * (rule.weighted ? optimal : alike));
        }
      }
    });
  }

  // With a mask that was `drawn` by the user in its place, the initial one is not used.
  void fit_with_initial_mask(bool drawn) {
    problem_.size = fit_.components = static_cast<std::int32_t>(model_.basis.size());
    std::fill_n(x_.begin(), problem_.size, 1 / static_cast<double>(problem_.size));
    work_.mask.add(start_, stop_);
    if (!drawn) {
      work_.next_mask = model_.initial_mask;
      work_.next_mask.keep_only(start_, stop_);
      work_.next_mask.remove(work_.unabsorbed);
      if (refit()) return;
    }
    work_.next_mask.clear();
    refit();
  }

  // Section 4.3. Stops when a mask comes round again, whether it has settled or is cycling.
  void iterate_mask() {
    const auto shared = [&](const simd::Buffer<float>& values) {
      return Span<const float>(values).slice(0, last_);
    };
    std::vector<Bitmap>& tried = work_.tried;
    for (Index count = 0; count < rule_.max_iterations; ++count) {
      mask_absorption(shared(work_.flux), shared(work_.model), shared(work_.ivar), first_,
                      rule_.mask, work_.next_mask, work_.masking);
      work_.next_mask.keep_only(model_.maskable);
      work_.next_mask.remove(work_.unabsorbed);
      if (std::count(tried.begin(), tried.begin() + count, work_.next_mask) || !refit()) return;
      if (count == static_cast<Index>(tried.size())) tried.emplace_back();
      tried[count] = work_.mask;
    }
  }

  // Fits with next_mask, unless that would leave too few pixels.
  bool refit() {
    const Bitmap &before = work_.mask, &after = work_.next_mask;
    if (work_.usable.count_outside(after) < rule_.min_pixels) return false;
    work_.blocks.clear();
    before.each_changed_block(after, [&](Index b) { work_.blocks.push_back(b); });
    const Span<const Index> blocks = work_.blocks;
    const float* weight = work_.weight.data();
    float* change = work_.change.data();
    simd::dispatch([=, &before, &after](auto bytes) BALCORE_KERNEL {
      using Floats = simd::Vector<float, bytes>;
      for (const Index b : blocks) {
        for (Index p = b * simd::block; p < (b + 1) * simd::block; p += simd::lanes<Floats>) {
          const Floats full = simd::load<Floats>(weight + p);
          simd::store(change + p, simd::if_bit(before.from(p), full, Floats{}) -
                                      simd::if_bit(after.from(p), full, Floats{}));
        }
      }
    });
    model_.basis.accumulate(blocks, change, work_.flux.data(), problem_);
    std::swap(work_.mask, work_.next_mask);
    solve_nonnegative(with_prior(), x_);
    model_.basis.synthesise(x_, start_, stop_, work_.model.data());
    return true;
  }

  const NormalEquations& with_prior() {
    posterior_.size = problem_.size;
    for (Index i = 0; i < problem_.size; ++i) {
      posterior_.projection[i] = problem_.projection[i] + model_.prior.projection[i];
      for (Index j = 0; j < problem_.size; ++j) {
        posterior_.gram[i][j] = problem_.gram[i][j] + model_.prior.gram[i][j];
      }
    }
    return posterior_;
  }

  // The pixels where the line lies well below the highest point on each side of them. The line
  // is averaged first, or the noise that components carry would pass for dips.
  std::pair<Index, Index> find_dip() const {
    const Index start = std::max(model_.dip_start, first_), stop = std::min(model_.dip_stop, last_);
    if (start >= stop) return {0, 0};
    float* model = work_.change.data();
    const Index half = rule_.dip_window / 2;
    Index from = std::max(start - half, first_), to = from;
    double total = 0;
    for (Index p = start; p < stop; ++p) {
      while (to < std::min(p + half + 1, last_)) total += work_.model[to++];
      while (from < p - half) total -= work_.model[from++];
      model[p] = static_cast<float>(total) / static_cast<float>(to - from);
    }
    const Index peak = std::max_element(model + start, model + stop) - model;
    Index lowest = stop, highest = start;
    const auto climb = [&](Index end, Index step) {
      float rim = 0;
      for (Index p = end; p != peak; p += step) {
        rim = std::max(rim, model[p]);
        if (model[p] >= (1 - rule_.dip_depth) * rim) continue;
        lowest = std::min(lowest, p);
        highest = std::max(highest, p + 1);
      }
    };
    climb(start, 1);
    climb(stop - 1, -1);
    return {lowest, highest};
  }

  bool has_dip() const {
    const auto [start, stop] = find_dip();
    return start < stop;
  }

  // First an extra mask over the dip, then ever fewer components (section 4.6).
  void remove_dips() {
    const auto [start, stop] = find_dip();
    if (start >= stop) return;
    dip_start_ = std::max(start - rule_.mask.grow, first_);
    dip_stop_ = std::min(stop + rule_.mask.grow, last_);
    work_.next_mask = work_.mask;
    work_.next_mask.add(dip_start_, dip_stop_);
    work_.next_mask.remove(work_.unabsorbed);
    fit_.dip_masked = refit();

    for (const std::vector<Coefficients>& mixing : model_.smaller_sets) {
      if (!has_dip()) return;
      fit_smaller_set(mixing);
    }
    fit_.dip_remains = has_dip();
  }

  // With components M H, the Gram matrix is M G M', so no pixel need be visited again.
  void fit_smaller_set(const std::vector<Coefficients>& mixing) {
    const NormalEquations& full = with_prior();
    NormalEquations smaller;
    smaller.size = static_cast<Index>(mixing.size());
    for (Index a = 0; a < smaller.size; ++a) {
      for (Index j = 0; j < full.size; ++j) {
        smaller.projection[a] += mixing[a][j] * full.projection[j];
        double mixed = 0;
        for (Index i = 0; i < full.size; ++i) mixed += mixing[a][i] * full.gram[j][i];
        for (Index b = 0; b < smaller.size; ++b) smaller.gram[a][b] += mixed * mixing[b][j];
      }
    }
    Coefficients weights{};
    solve_nonnegative(smaller, weights);
    x_.fill(0);
    for (Index a = 0; a < smaller.size; ++a) {
      for (Index j = 0; j < full.size; ++j) x_[j] += weights[a] * mixing[a][j];
    }
    model_.basis.synthesise(x_, start_, stop_, work_.model.data());
    fit_.components = static_cast<std::int32_t>(smaller.size);
    fit_.reduced = true;
  }

  void assess() {
    const float* flux = work_.flux.data();
    const float* model = work_.model.data();
    const float* ivar = work_.ivar.data();
    double chi2 = 0, squares = 0;
    simd::dispatch([=, &chi2, &squares](auto bytes) BALCORE_KERNEL {
      using Floats = simd::Vector<float, bytes>;
      Floats weighted{}, plain{};
      for (Index p = start_; p < stop_; p += simd::lanes<Floats>) {
        const Floats residual = simd::load<Floats>(flux + p) - simd::load<Floats>(model + p);
        const std::uint32_t kept = work_.usable.from(p) & ~work_.mask.from(p);
        const Floats square = simd::if_bit(kept, residual * residual, Floats{});
        plain += square;
        weighted += square * simd::load<Floats>(ivar + p);
      }
      chi2 = simd::sum(weighted);
      squares = simd::sum(plain);
    });
    fit_.pixels = static_cast<std::int32_t>(work_.usable.count_outside(work_.mask));
    fit_.masked += static_cast<std::int32_t>(work_.usable.count()) - fit_.pixels;
    const double freedom = std::max(fit_.pixels - fit_.components, 1);
    fit_.chi2 = static_cast<float>(chi2 / freedom);
    mean_square_residual_ = static_cast<float>(squares / freedom);
    if (*std::max_element(x_.begin(), x_.end()) > 0 && std::isfinite(fit_.chi2))
      fit_.status = fitted;
  }

  const PreparedComponents& model_;
  const FitRule& rule_;
  Workspace& work_;
  const Index shift_;
  const Index first_, last_;            // the pixels that the spectrum and the components share
  const Index start_, stop_;            // the same, widened to whole blocks
  Index dip_start_ = 0, dip_stop_ = 0;  // the extra mask
  NormalEquations problem_, posterior_;
  Coefficients x_{};
  float mean_square_residual_ = 0;
  Fit fit_;
};

}  // namespace

void masked_fit(const Batch& batch, Span<const PreparedComponents* const> models,
                Span<const Index> choice, Span<const double> slope_limit, const FitRule& rule,
                const Continua& continua, Span<Fit> fits, Index threads) {
  parallel_for<Workspace>(batch.size(), threads, [&](Index i, Workspace& work) {
    const Span<const Flags> flags = batch.of(i, batch.flags);
    const Continua spectrum{
        batch.of(i, continua.continuum), batch.of(i, continua.error),
        continua.normalisation.size() > 0 ? batch.of(i, continua.normalisation) : Span<float>{},
        batch.of(i, continua.flags)};
    std::fill(spectrum.normalisation.begin(), spectrum.normalisation.end(), not_measured);
    std::copy(flags.begin(), flags.end(), spectrum.flags.begin());
    fits[i] = {};
    if (choice[i] >= 0) {
      const PreparedComponents& model = *models[choice[i]];
      const Index shift = std::llround(batch.origin[i]) - model.first_pixel;
      MaskedFit fit(model, rule, shift, flags.size(), work);
      fits[i] = fit.run(batch.of(i, batch.flux), batch.of(i, batch.ivar), flags, slope_limit[i]);
      if (fits[i].status == fitted) {
        // A repeated pixel shares out its weight, and so its contribution to chi-squared.
        fits[i].chi2 *= static_cast<float>(batch.coarseness[i]);
        return fit.write(spectrum);
      }
    }
    for (const Span<float>& values : {spectrum.continuum, spectrum.error}) {
      std::fill(values.begin(), values.end(), not_measured);
    }
  });
}

}  // namespace balcore
