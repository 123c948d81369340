// Decode one syndrome many times with perturbed priors, and combine the best parts of the results.
#pragma once

#include "belief_propagation.h"
#include "clusters.h"
#include "components.h"
#include "settings.h"

namespace ftqc {

// Stores the best solution so far of each of a few logical classes, as in Libra (arXiv:2408.12135).
class SolutionPool {
public:
    SolutionPool(const Model& model, const IndexSet& initial_solution)
        : model_(model), component_finder_(model) {
        insert_solution(initial_solution);
    }

    const IndexSet& best_solution() const { return entries_[0].faults; }
    std::int64_t min_weight() const { return entries_[0].weight; }

    // Improve each entry with `solution`. Two solutions differ by disjoint cycles, and each cycle
    // can be applied independently. A cycle that flips an observable leads to another class.
    void merge_solution(const IndexSet& solution) {
        for (Entry entry : std::vector(entries_)) {
            std::vector<IndexSet> logical_cycles;
            IndexSet difference = symmetric_difference(entry.faults, solution);
            for (IndexSet& cycle : component_finder_.split_faults(difference)) {
                if (model_.xor_labels(cycle)) {
                    logical_cycles.push_back(std::move(cycle));
                    continue;
                }
                IndexSet alternative = symmetric_difference(entry.faults, cycle);
                if (model_.sum_weights(alternative) < model_.sum_weights(entry.faults)) {
                    entry.faults = alternative;
                }
            }
            insert_solution(entry.faults);
            for (const IndexSet& cycle : logical_cycles) {
                insert_solution(symmetric_difference(entry.faults, cycle));
            }
        }
    }

private:
    static constexpr std::size_t MAX_CLASS_COUNT = 3;

    struct Entry {
        IndexSet faults;
        std::int64_t weight;
        std::uint64_t label;
    };

    const Model& model_;
    std::vector<Entry> entries_;  // sorted by weight
    ComponentFinder component_finder_;

    // Store `faults`, unless its logical class already has a solution of at most the same weight.
    void insert_solution(const IndexSet& faults) {
        Entry entry{faults, model_.sum_weights(faults), model_.xor_labels(faults)};
        auto existing = std::ranges::find(entries_, entry.label, &Entry::label);
        if (existing != entries_.end()) {
            if (existing->weight <= entry.weight) return;
            entries_.erase(existing);
        }
        auto position = std::ranges::upper_bound(entries_, entry.weight, {}, &Entry::weight);
        entries_.insert(position, entry);
        if (entries_.size() > MAX_CLASS_COUNT) entries_.pop_back();
    }
};

class Ensemble {
public:
    Ensemble(const Settings& settings, InstructionSet instruction_set,
             const InterruptCheck& check_interrupt)
        : settings_(settings),
          check_interrupt_(check_interrupt),
          propagator_(settings.member_sweep_count, settings.member_message_scale, instruction_set),
          cluster_decoder_(settings.prior_discount, check_interrupt) {}

    // Return a solution with the syndrome of `solution`, and at most its weight. The search ends
    // after `max_members`, or when `max_stalled` consecutive members have not lowered the weight.
    IndexSet improve_solution(const Model& model, const IndexSet& solution, Index max_members,
                              Index max_stalled) {
        IndexSet syndrome = model.compute_syndrome(solution);
        propagator_.detectors.assign(model.detector_count(), {});
        for (Index detector : syndrome) propagator_.detectors[detector].is_fired = true;
        SolutionPool pool(model, solution);
        Index stalled_count = 0;
        for (Index member = 0; member < max_members && stalled_count < max_stalled; ++member) {
            Index lane = member % LANE_COUNT;
            if (lane == 0) {
                check_interrupt_();
                perturb_priors(model, member);
                propagator_.propagate(model);
            }
            LanePosterior posterior{propagator_.weights.data(), lane};
            IndexSet likely_faults = propagator_.find_likely_faults(lane);
            std::optional<IndexSet> member_solution =
                cluster_decoder_.decode_syndrome(model, posterior, syndrome, likely_faults);
            std::int64_t previous_weight = pool.min_weight();
            pool.merge_solution(member_solution.value());
            stalled_count = pool.min_weight() < previous_weight ? 0 : stalled_count + 1;
        }
        return pool.best_solution();
    }

    // Improve `solution` by ordered-statistics decoding, with one member's posterior weights.
    // `improve_solution` must have been called last with the same `model`.
    IndexSet apply_cycle_basis(const Model& model, const IndexSet& solution) {
        LanePosterior posterior{propagator_.weights.data(), 0};
        return cluster_decoder_.apply_cycle_basis(model, posterior, solution);
    }

private:
    static constexpr Index LANE_COUNT = 16;
    static constexpr Index PERTURBATION_COUNT = 512;
    static constexpr int FRACTION_BITS = 12;
    using WeightVector = BeliefPropagator<LANE_COUNT>::WeightVector;

    struct LanePosterior {
        const WeightVector* weights;
        Index lane;

        int operator()(Index fault) const { return weights[fault].lanes[lane]; }
    };

    const Settings& settings_;
    const InterruptCheck& check_interrupt_;
    BeliefPropagator<LANE_COUNT> propagator_;
    ClusterDecoder<LanePosterior> cluster_decoder_;
    std::vector<WeightVector> perturbations_;  // relative changes to a prior, in fixed point

    // Set the priors of `LANE_COUNT` members, starting at `first_member`. The perturbations are a
    // hash of the member and the fault, so a shot's solution does not depend on other shots.
    void perturb_priors(const Model& model, std::uint64_t first_member) {
        if (perturbations_.empty()) generate_perturbations();
        propagator_.weights.resize(model.fault_count());
        for (Index fault = 0; fault < model.fault_count(); ++fault) {
            std::uint64_t hash = hash_integer(first_member << 32 | fault);
            WeightVector values = perturbations_[hash % PERTURBATION_COUNT];
            const Weight prior = model.weights[fault];
            for (Weight& value : values.lanes) {
                int perturbed = prior + (prior * value >> FRACTION_BITS);
                value = static_cast<Weight>(std::clamp(perturbed, -MAX_WEIGHT, MAX_WEIGHT));
            }
            propagator_.weights[fault] = values;
        }
    }

    // A sum of four pseudorandom bytes is nearly normally distributed. Members with a small scale
    // refine a solution, and members with a large scale find different solutions.
    void generate_perturbations() {
        constexpr double lane_scales[LANE_COUNT] = {1, 1, 0.7, 1.4, 1, 0.7, 1.4, 2.5,
                                                    1, 2, 0.7, 1.4, 1, 0.7, 2,   3};
        constexpr int mean = 510;
        constexpr double standard_deviation = 147.8;
        const double scale = settings_.perturbation * (1 << FRACTION_BITS) / standard_deviation;
        perturbations_.resize(PERTURBATION_COUNT);
        std::uint64_t counter = 0;
        for (WeightVector& row : perturbations_) {
            for (Index lane = 0; lane < LANE_COUNT; ++lane) {
                std::uint64_t bits = hash_integer(counter++);
                int sum = 0;
                for (int byte = 0; byte < 4; ++byte) {
                    sum += static_cast<std::uint8_t>(bits >> 8 * byte);
                }
                row.lanes[lane] = static_cast<Weight>((sum - mean) * scale * lane_scales[lane]);
            }
        }
    }
};

}  // namespace ftqc
