// The posterior of each spectrum's outflow, over all of its ions.
// tests/reference/outflows.py is the same in NumPy.
#pragma once

#include "absorption/iron.hpp"
#include "absorption/outflow_chain.hpp"
#include "spectra/batch.hpp"

namespace balcore {

struct OutflowModel {
  EvidenceRule evidence;
  OutflowRule chain;
  IronRule iron;
};

struct Outflow {
  Absences absent;  // before iron is weighed
  double iron;      // ln of its Bayes factor, given low ions; 0 if their probability is negligible
};

void weigh_outflows(const Batch& batch,
                    Span<const float> ratio,            // (pixels,) flux over continuum
                    Span<const float> weight,           // (pixels,) its inverse variance
                    Span<const float> continuum_error,  // (pixels,) fractional
                    const OutflowModel& model,
                    Span<Outflow> results,  // (spectra,) out
                    Index threads);

}  // namespace balcore
