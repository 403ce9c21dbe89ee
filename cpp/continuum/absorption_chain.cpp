#include "continuum/absorption_chain.hpp"

#include <numeric>

#include "core/functions.hpp"
#include "spectra/batch.hpp"

namespace balcore {
namespace {

using Ends = ForwardBackward::Ends;

constexpr Index pieces = ForwardBackward::pieces, last_state = chain_states - 1;
constexpr float depths = chain_states - 2;
// Beliefs are scaled back to a sum of 1 this often, before least_likelihood can make them vanish.
constexpr Index rescale_every = 4;
constexpr Index run_up = 32;      // bins, from which the ends are first guessed
constexpr float settled = 2e-3f;  // the ends have, if none moves by this share of itself

// One bin's transitions, for as many pieces as a vector has lanes.
template <class V>
struct Transitions {
  BALCORE_INLINE Transitions(const SharedRates& rates, const float* enters, const float* leaves)
      : enter(simd::load<V>(enters)),
        leave(simd::load<V>(leaves)),
        stay_clear((1 - rates.enter_narrow) - depths * enter),
        stay_narrow((1 - rates.leave_narrow) - depths * enter),
        stay_depth((1 - depths * rates.redraw) - leave),
        redraw(rates.redraw),
        enter_narrow(rates.enter_narrow),
        leave_narrow(rates.leave_narrow) {}

  // belief = belief * matrix
  BALCORE_INLINE void predict(V (&belief)[chain_states]) const {
    const V clear = belief[0], narrow = belief[last_state], absorbed = in_troughs(belief);
    belief[0] = clear * stay_clear + narrow * leave_narrow + absorbed * leave;
    belief[last_state] = clear * enter_narrow + narrow * stay_narrow;
    set_depths(belief, (clear + narrow) * enter + absorbed * redraw);
  }

  // ahead = matrix * ahead
  BALCORE_INLINE void retrodict(V (&ahead)[chain_states]) const {
    const V clear = ahead[0], narrow = ahead[last_state], absorbed = in_troughs(ahead);
    ahead[0] = clear * stay_clear + narrow * enter_narrow + absorbed * enter;
    ahead[last_state] = clear * leave_narrow + narrow * stay_narrow + absorbed * enter;
    set_depths(ahead, clear * leave + absorbed * redraw);
  }

  static BALCORE_INLINE V in_troughs(const V (&each)[chain_states]) {
    static_assert(depths == 6);
    return (each[1] + each[2]) + (each[3] + each[4]) + (each[5] + each[6]);
  }

  BALCORE_INLINE void set_depths(V (&each)[chain_states], const V& shared) const {
    for (Index s = 1; s < last_state; ++s) each[s] = each[s] * stay_depth + shared;
  }

  V enter, leave, stay_clear, stay_narrow, stay_depth;
  float redraw, enter_narrow, leave_narrow;
};

Ends in_every_piece(const std::array<float, chain_states>& values) {
  Ends ends;
  for (Index s = 0; s < chain_states; ++s) ends[s].fill(values[s]);
  return ends;
}

template <class V>
BALCORE_INLINE V total_of(const V (&each)[chain_states]) {
  return Transitions<V>::in_troughs(each) + (each[0] + each[last_state]);
}

// Starts each piece where the one `step` before it ended. Returns whether any start has moved.
template <Index step>
bool pass_on(const Ends& ends, Ends& starts) {
  int moved = 0;
  simd::dispatch([&](auto) BALCORE_KERNEL {
    for (Index s = 0; s < chain_states; ++s) {
      for (Index p = step > 0; p < pieces - (step < 0); ++p) {
        moved |= std::abs(ends[s][p - step] - starts[s][p]) > settled * starts[s][p];
        starts[s][p] = ends[s][p - step];
      }
    }
  });
  return moved;
}

// A pass from the bin `guess` of each piece, and then whole ones from its bin `first`. After as
// many as there are pieces, they would be exact.
template <Index step, class Pass>
void settle(Ends starts, Index guess, Index first, const Pass& pass) {
  pass_on<step>(pass(starts, guess), starts);
  for (Index round = 0; round < pieces; ++round) {
    const Ends ends = pass(starts, first);
    if (!pass_on<step>(ends, starts)) break;
  }
}

}  // namespace

void ForwardBackward::prepare(const AbsorptionChain& chain, Index first,
                              Span<const std::uint8_t> unabsorbed) {
  const Index bins = unabsorbed.size();
  chain_ = &chain;
  unabsorbed_ = unabsorbed;
  length_ = bins / pieces;
  for (auto* values : {&enter_, &leave_, &ratio_, &precision_, &before_clear_, &before_narrow_,
                       &clear_, &narrow_, &scale_})
    values->resize(bins);
  likelihood_.resize(bins * chain_states);
  simd::transpose(&chain.enter[first], pieces, length_, enter_.data());
  simd::transpose(&chain.leave[first], pieces, length_, leave_.data());
}

double ForwardBackward::run(Span<const float> ratio, Span<const float> precision, Span<float> clear,
                            Span<float> narrow) {
  simd::transpose(ratio.data(), pieces, length_, ratio_.data());
  simd::transpose(precision.data(), pieces, length_, precision_.data());
  observe();

  const Index guessed = std::min(run_up, length_);
  settle<1>(in_every_piece(chain_->start), length_ - guessed, 0,
            [&](const Ends& starts, Index from) { return forwards(starts, from); });
  settle<-1>(in_every_piece({1, 1, 1, 1, 1, 1, 1, 1}), guessed, length_,
             [&](const Ends& starts, Index from) { return backwards(starts, from); });

  simd::transpose(clear_.data(), length_, pieces, clear.data());
  simd::transpose(narrow_.data(), length_, pieces, narrow.data());
  return std::accumulate(log_likelihood_.begin(), log_likelihood_.end(), 0.0);
}

void ForwardBackward::observe() {
  static_assert(noise_freedom == 7);
  simd::dispatch([size = length_ * pieces, transmission = chain_->transmission,
                  trough_width = chain_->trough_width, narrow_width = chain_->narrow_width,
                  ratios = ratio_.data(), precisions = precision_.data(),
                  likelihood = likelihood_.data()](auto bytes) BALCORE_KERNEL {
    using V = simd::Vector<float, bytes>;
    for (Index i = 0; i < size; i += simd::lanes<V>) {
      const V ratio = simd::load<V>(ratios + i), precision = simd::load<V>(precisions + i);
      // Absorption cannot explain flux above the model, so there the states' own scatter is no
      // help.
      const V one = simd::all<V>(1), below = simd::if_less(ratio, one, precision, V{});
      const auto of_states = [&](Index first, Index stop, const V& variance,
                                 const V& peak) BALCORE_KERNEL {
        for (Index s = first; s < stop; ++s) {
          const V miss = ratio - transmission[s];
          const V spread = variance + precision * (1 / noise_freedom) * miss * miss;
          const V squared = spread * spread;
          simd::store(likelihood + (i / pieces * chain_states + s) * pieces + i % pieces,
                      peak / (squared * squared) + least_likelihood);
        }
      };
      const auto of_width = [&](Index first, Index stop, float width) BALCORE_KERNEL {
        const V variance = 1 + below * (width * width);
        of_states(first, stop, variance, variance * variance * variance * simd::sqrt(variance));
      };
      of_states(0, 1, one, one);
      of_width(1, last_state, trough_width);
      of_width(last_state, chain_states, narrow_width);
    }
  });
  each_flagged(unabsorbed_, 1, [&](Index b) {
    for (Index s = 0; s < chain_states; ++s)
      likelihood_[(b % length_ * chain_states + s) * pieces + b / length_] = s == 0;
  });
}

// Returns what each piece's beliefs predict for the bin after it.
Ends ForwardBackward::forwards(const Ends& starts, Index from) {
  simd::dispatch([&, length = length_, enter = enter_.data(), leave = leave_.data(),
                  likelihood = likelihood_.data(), clear = before_clear_.data(),
                  narrow = before_narrow_.data(), scales = scale_.data(),
                  rates = chain_->rates](auto bytes) BALCORE_KERNEL {
    using V = simd::Vector<float, bytes>;
    for (Index p = 0; p < pieces; p += simd::lanes<V>) {
      V belief[chain_states], log_likelihood{};
      for (Index s = 0; s < chain_states; ++s) belief[s] = simd::load<V>(&starts[s][p]);
      for (Index t = from, i = from * pieces + p; t < length; ++t, i += pieces) {
        for (Index s = 0; s < chain_states; ++s)
          belief[s] *= simd::load<V>(likelihood + (t * chain_states + s) * pieces + p);
        if ((t + 1) % rescale_every == 0) {
          const V total = total_of(belief), scale = 1 / total;
          for (V& each : belief) each *= scale;
          simd::store(scales + i, scale);
          log_likelihood += simd::logarithm(total);
        }
        simd::store(clear + i, belief[0]);
        simd::store(narrow + i, belief[last_state]);
        Transitions<V>(rates, enter + i, leave + i).predict(belief);
      }
      for (Index s = 0; s < chain_states; ++s) simd::store(&predicted_[s][p], belief[s]);
      simd::store(&log_likelihood_[p], log_likelihood);
    }
  });
  return predicted_;
}

// Returns the likelihood of each piece and all that follows, by its first state. With the forward
// pass's scales, belief times what lies ahead sums to 1 at every bin, and so is the posterior.
Ends ForwardBackward::backwards(const Ends& starts, Index from) {
  Ends ends;
  simd::dispatch([&, enter = enter_.data(), leave = leave_.data(), likelihood = likelihood_.data(),
                  before_clear = before_clear_.data(), before_narrow = before_narrow_.data(),
                  clear = clear_.data(), narrow = narrow_.data(), scales = scale_.data(),
                  rates = chain_->rates](auto bytes) BALCORE_KERNEL {
    using V = simd::Vector<float, bytes>;
    for (Index p = 0; p < pieces; p += simd::lanes<V>) {
      V ahead[chain_states], total{};
      for (Index s = 0; s < chain_states; ++s) {
        ahead[s] = simd::load<V>(&starts[s][p]);
        total += ahead[s] * simd::load<V>(&predicted_[s][p]);
      }
      for (V& each : ahead) each /= total;
      for (Index t = from - 1, i = t * pieces + p; t >= 0; --t, i -= pieces) {
        Transitions<V>(rates, enter + i, leave + i).retrodict(ahead);
        simd::store(clear + i,
                    simd::min(ahead[0] * simd::load<V>(before_clear + i), simd::all<V>(1)));
        simd::store(narrow + i, ahead[last_state] * simd::load<V>(before_narrow + i));
        for (Index s = 0; s < chain_states; ++s)
          ahead[s] *= simd::load<V>(likelihood + (t * chain_states + s) * pieces + p);
        if ((t + 1) % rescale_every) continue;
        for (V& each : ahead) each *= simd::load<V>(scales + i);
      }
      const V inverse = 1 / total_of(ahead);
      for (Index s = 0; s < chain_states; ++s) simd::store(&ends[s][p], ahead[s] * inverse);
    }
  });
  return ends;
}

}  // namespace balcore
