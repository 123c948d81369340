// The top level of the decoding algorithm, for one shot at a time.
//
// A *syndrome* is the set of a shot's detection events. A *solution* is a set of faults that fires
// exactly that syndrome. A *cycle* is a set of faults whose syndrome is empty.
#pragma once

#include "certifier.h"
#include "ensemble.h"
#include "neighborhood.h"
#include "prepared_model.h"
#include "sparsity.h"

namespace ftqc {

// Owns all mutable state, so that several threads can share one `PreparedModel`.
class Solver {
public:
    Solver(const PreparedModel& prepared, const ZeroSyndromeBeliefs& baseline,
           const SparsityClassifier& sparsity, const Settings& settings,
           InstructionSet instruction_set, const InterruptCheck& check_interrupt)
        : model_(prepared.model),
          syndrome_table_(prepared.syndrome_table),
          sparsity_(sparsity),
          min_weight_(prepared.min_weight),
          fault_penalty_(min_weight_ >= probability_to_weight(settings.max_penalized_probability)
                             ? settings.fault_penalty_bits * UNITS_PER_BIT
                             : 0),
          settings_(settings),
          posteriors_(model_, baseline, settings),
          cluster_decoder_(settings.prior_discount, check_interrupt),
          certifier_(model_, check_interrupt),
          neighborhood_(model_, baseline, settings),
          ensemble_(settings, instruction_set, check_interrupt),
          last_search_ids_(model_.detector_count()) {}

    // Return a low-weight solution for `syndrome`, or nullopt if it has no solution.
    std::optional<IndexSet> decode_syndrome(const IndexSet& syndrome) {
        if (syndrome.empty()) return IndexSet{};
        std::optional<IndexSet> small_solution =
            syndrome_table_.find_small_solution(model_, syndrome, fault_penalty_);
        const int min_three_fault_cost = 3 * (min_weight_ + fault_penalty_);
        if (small_solution && compute_cost(*small_solution) <= min_three_fault_cost) {
            return small_solution;
        }

        IndexSet likely_faults = posteriors_.propagate_syndrome(syndrome);
        std::optional<IndexSet> solution =
            cluster_decoder_.decode_syndrome(model_, posteriors_, syndrome, likely_faults);
        if (!solution) return std::nullopt;
        if (sparsity_.is_sparse(syndrome)) {
            search_uncertified_clusters(syndrome, *solution);
        } else {
            search_hard_clusters(*solution);
        }
        if (small_solution && compute_cost(*small_solution) <= compute_cost(*solution)) {
            return small_solution;
        }
        return solution;
    }

private:
    const Model& model_;
    const SyndromeTable& syndrome_table_;
    const SparsityClassifier& sparsity_;
    int min_weight_;
    int fault_penalty_;
    const Settings& settings_;
    CandidatePosteriors posteriors_;
    ClusterDecoder<CandidatePosteriors> cluster_decoder_;
    Certifier certifier_;
    Neighborhood neighborhood_;
    Ensemble ensemble_;
    // For each detector, the last `search_id_` at which it was in a neighborhood's inner half.
    std::vector<std::uint64_t> last_search_ids_;
    std::uint64_t search_id_ = 0;

    std::int64_t compute_cost(const IndexSet& faults) const {
        return model_.sum_weights(faults) + fault_penalty_ * std::ssize(faults);
    }

    void search_hard_clusters(IndexSet& solution) {
        std::vector<const Cluster*> hard;
        for (const Cluster& cluster : cluster_decoder_.clusters) {
            if (cluster.fault_count >= settings_.min_hard_fault_count) hard.push_back(&cluster);
        }
        search_clusters(std::move(hard), /*is_uncertified=*/false, solution);
    }

    // In a sparse shot, a wrong solution can have only small clusters, or none.
    void search_uncertified_clusters(const IndexSet& syndrome, IndexSet& solution) {
        certifier_.improve_solution(syndrome, solution);
        std::vector<const Cluster*> uncertified = certifier_.find_uncertified_clusters(solution);
        search_clusters(std::move(uncertified), /*is_uncertified=*/true, solution);
    }

    // Improve `solution` by running the ensemble around each of `clusters`. The largest is first,
    // since its neighborhood may contain other clusters.
    void search_clusters(std::vector<const Cluster*> clusters, bool is_uncertified,
                         IndexSet& solution) {
        std::ranges::stable_sort(clusters, std::greater<>(), &Cluster::fault_count);
        ++search_id_;
        auto is_searched = [&](Index detector) { return last_search_ids_[detector] == search_id_; };
        for (const Cluster* cluster : clusters) {
            Index max_members =
                std::min(settings_.max_members, settings_.max_member_faults / cluster->fault_count);
            if (max_members == 0 || std::ranges::all_of(cluster->detectors, is_searched)) continue;
            neighborhood_.build_around(cluster->detectors, posteriors_, solution, is_uncertified);
            const std::vector<Index>& nearest = neighborhood_.nearest_detectors;
            for (std::size_t index = 0; index < nearest.size() / 2; ++index) {
                last_search_ids_[nearest[index]] = search_id_;
            }

            auto max_stalled =
                Index(settings_.max_stalled_members +
                      settings_.max_stalled_members_per_fault * cluster->fault_count);
            if (is_uncertified) {
                max_stalled = std::max(max_stalled, settings_.min_uncertified_members);
            }
            const Submodel& submodel = neighborhood_.submodel;
            IndexSet initial = submodel.to_local_faults(solution);
            IndexSet improved =
                ensemble_.improve_solution(submodel.model, initial, max_members, max_stalled);
            // All members can agree on the heavier of two nearly tied logical classes.
            if (is_uncertified) improved = ensemble_.apply_cycle_basis(submodel.model, improved);
            IndexSet changes = submodel.to_parent_faults(symmetric_difference(initial, improved));
            solution = symmetric_difference(solution, changes);
        }
    }
};

}  // namespace ftqc
