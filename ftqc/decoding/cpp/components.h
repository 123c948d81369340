// Find the connected components of a set of faults, with union-find.
#pragma once

#include "model.h"

namespace ftqc {

class ComponentFinder {
public:
    explicit ComponentFinder(const Model& model)
        : model_(model), last_indices_(model.detector_count(), NO_INDEX) {}

    // Split `faults` into groups that share no detector.
    std::vector<IndexSet> split_faults(const IndexSet& faults) {
        std::vector<Index> parents(faults.size());
        std::iota(parents.begin(), parents.end(), 0);
        auto find_root = [&](Index index) {
            while (parents[index] != index) {
                parents[index] = parents[parents[index]];
                index = parents[index];
            }
            return index;
        };
        for (Index index = 0; index < faults.size(); ++index) {
            for (Index detector : model_.detectors_by_fault[faults[index]]) {
                Index& last_index = last_indices_[detector];
                if (last_index != NO_INDEX) parents[find_root(last_index)] = index;
                last_index = index;
            }
        }
        std::vector<IndexSet> groups(faults.size());
        for (Index index = 0; index < faults.size(); ++index) {
            groups[find_root(index)].push_back(faults[index]);
            for (Index detector : model_.detectors_by_fault[faults[index]]) {
                last_indices_[detector] = NO_INDEX;
            }
        }
        std::erase(groups, IndexSet{});
        return groups;
    }

private:
    const Model& model_;
    // For each detector, the index in `faults` of the last visited fault that fires it.
    std::vector<Index> last_indices_;
};

}  // namespace ftqc
