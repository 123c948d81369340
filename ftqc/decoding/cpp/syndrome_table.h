// Look up faults by their syndrome: the set of detectors that they fire.
#pragma once

#include <bit>
#include <optional>

#include "model.h"

namespace ftqc {

// The hash is linear: that of a symmetric difference is the XOR of the two hashes.
inline std::uint64_t hash_syndrome(std::span<const Index> detectors) {
    std::uint64_t hash = 0;
    for (Index detector : detectors) hash ^= hash_integer(detector);
    return hash;
}

// A multimap from syndrome hash to fault index, with open addressing and linear probing.
class SyndromeTable {
public:
    explicit SyndromeTable(std::size_t max_fault_count)
        : slots_(std::bit_ceil(2 * max_fault_count + 1), NO_INDEX) {}

    // Insert a fault. Faults are numbered in the order of insertion.
    void add_fault(std::uint64_t hash, std::size_t detector_count) {
        std::size_t slot = to_slot(hash);
        while (slots_[slot] != NO_INDEX) slot = to_slot(slot + 1);
        slots_[slot] = static_cast<Index>(hashes_.size());
        hashes_.push_back(hash);
        max_detector_count_ = std::max(max_detector_count_, detector_count);
    }

    // Call `visit` with each fault whose syndrome has this `hash`.
    template <class Visitor>
    void visit_faults(std::uint64_t hash, Visitor visit) const {
        for (auto slot = to_slot(hash); slots_[slot] != NO_INDEX; slot = to_slot(slot + 1)) {
            if (hashes_[slots_[slot]] == hash) visit(slots_[slot]);
        }
    }

    // Return the cheapest solution of one or two faults for a nonempty `syndrome`, if there is
    // one. Each fault costs its weight plus `fault_penalty`.
    std::optional<IndexSet> find_small_solution(const Model& model, const IndexSet& syndrome,
                                                int fault_penalty) const {
        if (syndrome.size() > 2 * max_detector_count_) return std::nullopt;
        std::optional<IndexSet> best;
        std::int64_t min_cost = 0;
        auto update_best = [&](IndexSet faults) {
            std::int64_t cost = model.sum_weights(faults) + fault_penalty * std::ssize(faults);
            if (best && cost >= min_cost) return;
            best = std::move(faults);
            min_cost = cost;
        };
        std::uint64_t hash = hash_syndrome(syndrome);
        visit_faults(hash, [&](Index fault) { update_best({fault}); });
        // One fault of a pair must fire the first detector of `syndrome`.
        for (Index first : model.faults_by_detector[syndrome[0]]) {
            visit_faults(hash ^ hashes_[first], [&](Index second) {
                update_best({std::min(first, second), std::max(first, second)});
            });
        }
        return best;
    }

private:
    std::vector<Index> slots_;
    std::vector<std::uint64_t> hashes_;  // indexed by fault
    std::size_t max_detector_count_ = 0;

    std::size_t to_slot(std::uint64_t hash) const { return hash & (slots_.size() - 1); }
};

}  // namespace ftqc
