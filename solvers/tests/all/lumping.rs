//! Lumping of generators, against dense algebra and against the definition.

use approx::assert_relative_eq;
use fastrand::Rng;
use tuckov_htd::{KroneckerTerm, Sparse};
use tuckov_solvers::lumping::{Flat, MatrixDiagram, Preserved, Quotient};
use tuckov_solvers::{
    Distribution, Generator, Limits, Method, Monitor, Settings, StateFunction, StateSet, Status,
    Vectors, steady,
};

type Dense = Vec<Vec<f64>>;

fn monitor() -> Monitor {
    Monitor::new(Limits::default())
}

/// The rates between the states of the product space, self-loops included.
fn dense(generator: &Generator) -> Dense {
    let states: Vec<_> = StateSet::product(generator.sizes()).iter().collect();
    let rate = |from: &[usize], to: &[usize], term: &KroneckerTerm| {
        let entry = |level: usize| match term.factor(level) {
            Some(factor) => factor
                .entries()
                .find(|e| (e.0, e.1) == (from[level], to[level]))
                .map_or(0.0, |e| e.2),
            None => f64::from(from[level] == to[level]),
        };
        term.coefficient() * (0..from.len()).map(entry).product::<f64>()
    };
    let sum = |from, to| generator.events().iter().map(|term| rate(from, to, term)).sum();
    states.iter().map(|from| states.iter().map(|to| sum(from, to)).collect()).collect()
}

fn table(function: &StateFunction, generator: &Generator) -> Vec<f64> {
    StateSet::product(generator.sizes()).iter().map(|state| function.evaluate(&state)).collect()
}

/// The distribution after a time, by the series of the uniformized chain.
fn after(generator: &Generator, initial: &StateFunction, time: f64) -> Vec<f64> {
    let rates = dense(generator);
    let speed = 1.0 + rates.iter().map(|row| row.iter().sum::<f64>()).fold(0.0, f64::max);
    let mut now = table(initial, generator);
    let (mut sum, mut weight) = (vec![0.0; now.len()], (-speed * time).exp());
    for step in 1..60 + 3 * (speed * time) as usize {
        let mut next = now.clone();
        for (from, row) in rates.iter().enumerate() {
            sum[from] += weight * now[from];
            for (to, rate) in row.iter().enumerate() {
                next[to] += now[from] * rate / speed;
                next[from] -= now[from] * rate / speed;
            }
        }
        (now, weight) = (next, weight * speed * time / step as f64);
    }
    sum
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(x, y)| x * y).sum()
}

/// A chain that swapping the local states `2k` and `2k + 1` of any one component leaves as it is.
fn mirrored(random: &mut Rng) -> Generator {
    let sizes: Vec<usize> = (0..random.usize(1..=3)).map(|_| 2 * random.usize(1..=2)).collect();
    let mut factor = |size: usize, density: f64| {
        let mut entries = Vec::new();
        for (i, j) in (0..size).step_by(2).flat_map(|i| (0..size).map(move |j| (i, j))) {
            let rate = 0.1 + random.f64();
            entries.extend([(i, j, rate), (i ^ 1, j ^ 1, rate)].iter().filter(|_| rate < density));
        }
        Sparse::from_entries(size, size, entries)
    };
    let mut events = Vec::new();
    for (level, &size) in sizes.iter().enumerate() {
        events.push(KroneckerTerm::new(1.0, [(level, factor(size, 2.0))]));
        for (other, &before) in sizes[..level].iter().enumerate() {
            let factors = [(other, factor(before, 0.7)), (level, factor(size, 0.7))];
            events.push(KroneckerTerm::new(0.5, factors));
        }
    }
    Generator::new(events, StateSet::product(&sizes))
}

/// A product of random positive local functions, which are equal within `run` neighbours.
fn product(random: &mut Rng, sizes: &[usize], run: usize) -> StateFunction {
    let mut local = |size: usize| -> Vec<f64> {
        let values: Vec<f64> = (0..size / run).map(|_| 0.1 + random.f64()).collect();
        let total = run as f64 * values.iter().sum::<f64>();
        (0..size).map(|state| values[state / run] / total).collect()
    };
    StateFunction::product_of(sizes, sizes.iter().map(|&size| local(size)).enumerate())
}

fn long_run(
    generator: &Generator,
    measure: &StateFunction,
    settings: &Settings,
) -> (f64, Distribution) {
    let start = generator.states().uniform();
    let solution =
        steady(generator, &start, std::slice::from_ref(measure), settings, &monitor()).unwrap();
    assert_eq!(solution.status, Status::Converged, "{settings:?} on {:?}", generator.sizes());
    (solution.estimates[0].value, solution.distribution.unwrap())
}

#[test]
fn planted_symmetry_is_found_and_keeps_the_measures() {
    for seed in 0..60 {
        let (mut random, exact) = (Rng::with_seed(seed), seed % 2 == 1);
        let chain = mirrored(&mut random);
        let even = product(&mut random, chain.sizes(), 2);
        let uneven = product(&mut random, chain.sizes(), 1);
        let (measure, initial) = if exact { (&uneven, &even) } else { (&even, &uneven) };
        let lump = if exact { Quotient::exact } else { Quotient::ordinary };
        let quotient = lump(&chain, &Preserved::new().function(&even), &monitor()).unwrap();
        let (small, lumped) = (quotient.generator(), quotient.function(measure).unwrap());
        assert!(small.sizes().iter().map(|size| 2 * size).eq(chain.sizes().iter().copied()));
        assert_eq!(quotient.function(&uneven).is_some(), exact);

        let whole = dot(&after(&chain, initial, 0.7), &table(measure, &chain));
        let short = dot(&after(small, &quotient.initial(initial), 0.7), &table(&lumped, small));
        assert_relative_eq!(whole, short, max_relative = 1e-10);
        let [whole, short] = [(&chain, measure), (small, &lumped)]
            .map(|(generator, measure)| long_run(generator, measure, &Settings::new()).0);
        assert_relative_eq!(whole, short, max_relative = 1e-10);
    }
}

#[test]
fn exact_lumping_is_undone_on_both_kinds_of_vector() {
    for seed in 0..8 {
        let chain = mirrored(&mut Rng::with_seed(seed));
        let quotient = Quotient::exact(&chain, &Preserved::new(), &monitor()).unwrap();
        let one = StateFunction::constant(chain.sizes(), 1.0);
        let truth = long_run(&chain, &one, &Settings::new()).1;
        for vectors in [Vectors::Full, Vectors::Htd] {
            let measure = product(&mut Rng::with_seed(seed), quotient.generator().sizes(), 1);
            let settings = Settings::new().vectors(vectors).tol(1e-10);
            let lifted =
                quotient.lift(&long_run(quotient.generator(), &measure, &settings).1).unwrap();
            for state in chain.states().iter() {
                assert_relative_eq!(
                    lifted.probability(&state),
                    truth.probability(&state),
                    max_relative = 1e-7
                );
            }
        }
    }
}

/// The coarsest ordinary lumping by its definition, for rates that are small integers.
fn by_definition(rates: &Dense, values: &[f64]) -> usize {
    let mut classes: Vec<usize> = values.iter().map(|&value| value as usize).collect();
    for _ in 0..rates.len() {
        let signature = |state: usize| {
            let mut sums = vec![0.0; rates.len()];
            rates[state].iter().zip(&classes).for_each(|(rate, &class)| sums[class] += rate);
            sums[classes[state]] = -1.0;
            sums
        };
        let all: Vec<_> = (0..rates.len()).map(signature).collect();
        classes =
            all.iter().map(|own| all.iter().position(|other| other == own).unwrap()).collect();
    }
    classes.iter().enumerate().filter(|(state, class)| state == *class).count()
}

#[test]
fn a_flat_chain_gets_the_coarsest_partition_and_components_no_coarser_one() {
    let mut gains = 0;
    for seed in 0..300 {
        let mut random = Rng::with_seed(seed);
        let sizes = [random.usize(2..6), random.usize(1..4), random.usize(1..3)];
        let mut factor = |level: usize| {
            let size = sizes[level];
            let entries = (0..random.usize(1..=size + 1))
                .map(|_| (random.usize(..size), random.usize(..size), 1.0));
            (level, Sparse::from_entries(size, size, entries.collect::<Vec<_>>()))
        };
        let levels: [&[usize]; 5] = [&[0], &[1], &[2], &[0, 1], &[1, 2]];
        let events =
            levels.map(|levels| KroneckerTerm::new(1.0, levels.iter().map(|&h| factor(h))));
        let chain = Generator::new(events.to_vec(), StateSet::product(&sizes));
        let measure =
            StateFunction::local(0, Vec::from_iter((0..sizes[0]).map(|s| f64::from(s == 0))));
        let least = by_definition(&dense(&chain), &table(&measure, &chain));

        let flat = Flat::new(&chain, &monitor()).unwrap();
        let listed = flat.function(&measure);
        let optimum =
            Quotient::ordinary(flat.generator(), &Preserved::new().function(&listed), &monitor());
        assert_eq!(optimum.unwrap().generator().sizes(), [least], "seed {seed}");

        let quotient =
            Quotient::ordinary(&chain, &Preserved::new().function(&measure), &monitor()).unwrap();
        let (small, initial) = (quotient.generator(), product(&mut random, &sizes, 1));
        assert!(small.states().count() >= least.into());
        gains += usize::from(quotient.is_smaller());
        let whole = dot(&after(&chain, &initial, 1.0), &table(&measure, &chain));
        let lumped = table(&quotient.function(&measure).unwrap(), small);
        assert_relative_eq!(
            whole,
            dot(&after(small, &quotient.initial(&initial), 1.0), &lumped),
            max_relative = 1e-10
        );
    }
    assert!(gains > 100, "{gains}");
}

/// The classes of a chain of one component, in which state 0 is told from the others.
fn classes(size: usize, moves: &[(usize, usize, f64)], extra: &[KroneckerTerm]) -> Vec<u32> {
    let events =
        vec![KroneckerTerm::new(1.0, [(0, Sparse::from_entries(size, size, moves.to_vec()))])];
    let chain = Generator::new(events, StateSet::product(&[size]));
    let first =
        StateFunction::local(0, Vec::from_iter((0..size).map(|state| f64::from(state == 0))));
    let preserved = Preserved::new().function(&first).terms(extra);
    Quotient::ordinary(&chain, &preserved, &monitor()).unwrap().classes(0).to_vec()
}

#[test]
fn only_rounding_is_forgiven() {
    assert_eq!(classes(3, &[(1, 0, 0.1 + 0.2), (2, 0, 0.3)], &[]), [0, 1, 1]);
    assert_eq!(classes(3, &[(1, 0, 0.3 + 3e-7), (2, 0, 0.3)], &[]), [0, 1, 2]);
    assert_eq!(classes(3, &[(1, 0, 1e-300), (2, 0, 2e-300)], &[]), [0, 1, 2]);
}

#[test]
fn a_rare_move_is_not_lost_beside_a_fast_one() {
    // States 1 and 2 differ only in how rarely they enter the large class of 4 to 9.
    let mut moves =
        vec![(1, 0, 5.0), (2, 0, 5.0), (1, 3, 1.0), (2, 3, 1.0), (1, 4, 1e-20), (2, 4, 2e-20)];
    moves.push((3, 1, 7.0));
    assert_eq!(classes(10, &moves, &[]), [0, 1, 2, 3, 4, 4, 4, 4, 4, 4]);
}

#[test]
fn a_derivative_by_one_rate_sets_its_state_apart() {
    let slope = KroneckerTerm::new(-1.0, [(0, Sparse::from_entries(4, 4, [(1, 0, 1.0)]))]);
    assert_eq!(classes(4, &[(1, 0, 2.0), (2, 0, 2.0), (3, 0, 2.0)], &[slope]), [0, 1, 2, 2]);
}

#[test]
fn states_that_lose_mass_stay_apart_from_those_that_keep_it() {
    let moves = Sparse::from_entries(4, 4, [(0, 1, 1.0), (1, 2, 1.0), (2, 3, 1.0)]);
    let inside = StateSet::product(&[4]).difference(&StateSet::singleton(&[4], &[3]));
    let chain = Generator::new(vec![KroneckerTerm::new(1.0, [(0, moves)])], inside);
    assert!(!Quotient::ordinary(&chain, &Preserved::new(), &monitor()).unwrap().is_smaller());
}

#[test]
fn the_diagram_holds_the_rates_in_few_nodes() {
    fn value(
        diagram: &MatrixDiagram,
        (level, node): (usize, usize),
        from: &[usize],
        to: &[usize],
    ) -> f64 {
        let Some((&row, &column)) = from.get(level).zip(to.get(level)) else { return 1.0 };
        let sum = diagram.entry(level, node, row, column).into_iter();
        sum.map(|(weight, next)| weight * value(diagram, (level + 1, next), from, to)).sum()
    }
    for seed in 0..10 {
        let chain = mirrored(&mut Rng::with_seed(seed));
        let diagram = MatrixDiagram::new(&chain).unwrap();
        for (from, row) in chain.states().iter().zip(dense(&chain)) {
            for (to, rate) in chain.states().iter().zip(row) {
                assert_relative_eq!(
                    value(&diagram, (0, 0), &from, &to),
                    rate,
                    max_relative = 1e-13
                );
            }
        }
    }
    let [give, take] = [(1, 0), (0, 1)].map(|(i, j)| Sparse::from_entries(2, 2, [(i, j, 1.0)]));
    let hop =
        |site: usize| KroneckerTerm::new(1.0, [(site, give.clone()), (site + 1, take.clone())]);
    let line = Generator::new((0..999).map(hop).collect(), StateSet::product(&[2; 1000]));
    let diagram = MatrixDiagram::new(&line).unwrap();
    assert_eq!((0..1000).map(|level| diagram.width(level)).max(), Some(3));
}

#[test]
fn every_method_takes_components_of_one_state() {
    let machine = Sparse::from_entries(2, 2, [(0, 1, 1.0), (1, 0, 9.0)]);
    let events = (0..6).map(|level| KroneckerTerm::new(1.0, [(level, machine.clone())])).collect();
    let chain = Generator::new(events, StateSet::product(&[2; 6]));
    for observed in [&[][..], &[0], &[5], &[1, 4], &[0, 2, 3]] {
        let down =
            StateFunction::product_of(chain.sizes(), observed.iter().map(|&h| (h, [0.0, 1.0])));
        let quotient =
            Quotient::ordinary(&chain, &Preserved::new().function(&down), &monitor()).unwrap();
        assert_eq!(quotient.generator().states().count(), (1u32 << observed.len()).into());
        let lumped = quotient.function(&down).unwrap();
        for &method in
            Method::ALL.iter().filter(|&&it| !it.steps_in_time() && it != Method::Simulation)
        {
            for vectors in
                [Vectors::Full, Vectors::Htd].into_iter().filter(|&it| method.runs_on(it))
            {
                let settings = Settings::new().method(method).vectors(vectors);
                let value = long_run(quotient.generator(), &lumped, &settings).0;
                assert_relative_eq!(
                    value,
                    0.1_f64.powi(observed.len() as i32),
                    max_relative = 2e-6
                );
            }
        }
    }
}
