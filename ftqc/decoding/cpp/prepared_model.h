// Validate the caller's error model, and convert it to the form that the solver needs.
#pragma once

#include <stdexcept>

#include "syndrome_table.h"

namespace ftqc {

inline void check_argument(bool is_valid, const char* message) {
    if (!is_valid) throw std::invalid_argument(message);
}

// Fault k fires the `detectors` at the indices [row_starts[k], row_starts[k + 1]). Detectors
// outside [first_detector, end_detector) are ignored.
struct InputModel {
    std::span<const std::int32_t> row_starts;
    std::span<const std::int32_t> detectors;
    std::span<const double> probabilities;
    std::span<const std::uint64_t> labels;
    Index first_detector;
    Index end_detector;

    void validate() const {
        check_argument(
            labels.size() == probabilities.size() && row_starts.size() == labels.size() + 1,
            "probabilities and labels must have one entry per fault, and row_starts one more");
        check_argument(row_starts[0] >= 0 && std::is_sorted(row_starts.begin(), row_starts.end()) &&
                           row_starts.back() <= std::ssize(detectors),
                       "row_starts must be sorted, and from 0 to len(detectors)");
        check_argument(first_detector <= end_detector && end_detector < Index{1} << 31,
                       "expected first_detector <= end_detector < 2**31");
        check_argument(labels.size() < Index{1} << 31, "the fault count must be below 2**31");
        for (double probability : probabilities) {
            check_argument(probability >= 0 && probability <= 1,
                           "probabilities must be from 0 to 1");
        }
    }

    // Store in `result` the detectors of `fault` that are in range, relative to `first_detector`.
    void read_detectors(Index fault, IndexSet& result) const {
        result.clear();
        for (std::int32_t index = row_starts[fault]; index < row_starts[fault + 1]; ++index) {
            auto detector = static_cast<Index>(detectors[static_cast<Index>(index)]);
            if (first_detector <= detector && detector < end_detector) {
                result.push_back(detector - first_detector);
            }
        }
        std::sort(result.begin(), result.end());
        check_argument(std::adjacent_find(result.begin(), result.end()) == result.end(),
                       "a fault lists a detector twice");
        check_argument(result.size() <= 0xffff, "a fault may fire at most 65,535 detectors");
    }
};

// Faults with the same detectors and label are merged. A fault with a probability above 0.5 is
// assumed to occur in every shot, and `model` holds its complement, so no weight is negative.
struct PreparedModel {
    Model model;
    SyndromeTable syndrome_table;
    Index first_detector;
    Weight min_weight = MAX_WEIGHT;
    IndexSet input_faults;    // for each fault of `model`, the first input fault merged into it
    IndexSet assumed_faults;  // the input faults with a probability above 0.5
    IndexSet assumed_syndrome;

    PreparedModel(const InputModel& input, const InterruptCheck& check_interrupt)
        : syndrome_table(input.labels.size()), first_detector(input.first_detector) {
        input.validate();
        std::vector<double> probabilities;
        IndexSet detectors;
        for (Index fault = 0; fault < input.labels.size(); ++fault) {
            if (fault % 65536 == 65535) check_interrupt();
            input.read_detectors(fault, detectors);
            double probability = input.probabilities[fault];
            if (probability > 0.5) {
                assumed_faults.push_back(fault);
                assumed_syndrome = symmetric_difference(assumed_syndrome, detectors);
                probability = 1 - probability;
            }
            if (probability == 0 || detectors.empty()) continue;
            std::uint64_t hash = hash_syndrome(detectors);
            Index duplicate = NO_INDEX;
            syndrome_table.visit_faults(hash, [&](Index other) {
                if (model.labels[other] == input.labels[fault]) duplicate = other;
            });
            if (duplicate != NO_INDEX) {
                probabilities[duplicate] += probability * (1 - 2 * probabilities[duplicate]);
                continue;
            }
            syndrome_table.add_fault(hash, detectors.size());
            input_faults.push_back(fault);
            probabilities.push_back(probability);
            model.labels.push_back(input.labels[fault]);
            for (Index detector : detectors) model.detectors_by_fault.columns.push_back(detector);
            model.detectors_by_fault.end_row();
        }
        for (double probability : probabilities) {
            model.weights.push_back(probability_to_weight(probability));
        }
        for (Weight weight : model.weights) min_weight = std::min(min_weight, weight);
        Index detector_count = input.end_detector - input.first_detector;
        model.faults_by_detector = model.detectors_by_fault.build_transpose(detector_count);
    }

    Index end_detector() const { return first_detector + model.detector_count(); }

    // Return the syndrome that the faults of `model` must fire to explain the bit-packed `shot`.
    IndexSet read_syndrome(const std::uint8_t* shot) const {
        IndexSet events;
        Index end = end_detector();
        for (Index byte = first_detector / 8; 8 * byte < end; ++byte) {
            for (unsigned bits = shot[byte]; bits; bits &= bits - 1) {
                Index detector = 8 * byte + static_cast<Index>(std::countr_zero(bits));
                if (first_detector <= detector && detector < end) {
                    events.push_back(detector - first_detector);
                }
            }
        }
        return assumed_syndrome.empty() ? events : symmetric_difference(events, assumed_syndrome);
    }

    // Convert a solution from the faults of `model` to those of the input.
    IndexSet to_input_faults(IndexSet faults) const {
        for (Index& fault : faults) fault = input_faults[fault];
        return assumed_faults.empty() ? faults : symmetric_difference(faults, assumed_faults);
    }
};

}  // namespace ftqc
