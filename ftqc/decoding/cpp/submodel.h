// A subset of a parent model's faults, with the detectors that they fire, as a renumbered model.
#pragma once

#include <bit>

#include "model.h"

namespace ftqc {

// A set of indices below `size`, with constant-time insertion and sorted extraction.
class BitSet {
public:
    explicit BitSet(Index size) : words_(size / 64 + 1) {}

    // Insert `index` if `condition` is true, without a branch.
    void insert(Index index, bool condition = true) {
        words_[index / 64] |= std::uint64_t{condition} << index % 64;
    }

    // Replace the contents of `result` with the indices in this set, and clear this set.
    void drain_into(IndexSet& result) {
        result.clear();
        for (Index word_index = 0; word_index < words_.size(); ++word_index) {
            for (std::uint64_t& word = words_[word_index]; word; word &= word - 1) {
                result.push_back(64 * word_index + static_cast<Index>(std::countr_zero(word)));
            }
        }
    }

private:
    std::vector<std::uint64_t> words_;
};

class Submodel {
public:
    BitSet selected_faults;  // the parent's faults that the next `build_model` includes
    Model model;
    // The parent's index of each fault and of each detector of `model`.
    IndexSet parent_faults;
    IndexSet parent_detectors;

    explicit Submodel(const Model& parent)
        : selected_faults(parent.fault_count()),
          parent_(parent),
          used_detectors_(parent.detector_count()),
          local_indices_(parent.detector_count()) {}

    // Convert `faults` from the indices of `model` to those of the parent.
    IndexSet to_parent_faults(IndexSet faults) const {
        for (Index& fault : faults) fault = parent_faults[fault];
        return faults;
    }

    // Convert `faults` from the parent's indices to those of `model`. Omit any that `model` lacks.
    IndexSet to_local_faults(const IndexSet& faults) const {
        IndexSet result;
        for (Index fault : faults) {
            auto match = std::lower_bound(parent_faults.begin(), parent_faults.end(), fault);
            if (match == parent_faults.end()) break;
            if (*match != fault) continue;
            result.push_back(static_cast<Index>(match - parent_faults.begin()));
        }
        return result;
    }

    // Rebuild `model` from `selected_faults`, and clear that set. Labels are omitted, since only
    // the ensemble needs them.
    void build_model() {
        selected_faults.drain_into(parent_faults);
        // Separate short loops let the processor overlap many cache misses.
        const SparseMatrix& parent_rows = parent_.detectors_by_fault;
        SparseMatrix& rows = model.detectors_by_fault;
        model.weights.resize(parent_faults.size());
        rows.row_starts.resize(parent_faults.size() + 1);
        for (Index index = 0; index < parent_faults.size(); ++index) {
            model.weights[index] = parent_.weights[parent_faults[index]];
            auto row_size = static_cast<Index>(parent_rows[parent_faults[index]].size());
            rows.row_starts[index + 1] = rows.row_starts[index] + row_size;
        }
        rows.columns.resize(rows.row_starts.back());
        auto output = rows.columns.begin();
        for (Index fault : parent_faults) {
            for (Index detector : parent_rows[fault]) *output++ = detector;
        }
        for (Index detector : rows.columns) used_detectors_.insert(detector);
        used_detectors_.drain_into(parent_detectors);
        for (Index index = 0; index < parent_detectors.size(); ++index) {
            local_indices_[parent_detectors[index]] = index;
        }
        for (Index& detector : rows.columns) detector = local_indices_[detector];
        auto detector_count = static_cast<Index>(parent_detectors.size());
        model.faults_by_detector = rows.build_transpose(detector_count);
    }

private:
    const Model& parent_;
    BitSet used_detectors_;
    std::vector<Index> local_indices_;  // for each of the parent's detectors, its index in `model`
};

}  // namespace ftqc
