//! Decides the components and their order.

use std::collections::BTreeMap;

use rustc_hash::{FxHashMap, FxHashSet};
use tuckov_solvers::{Monitor, Status};

use super::footprint::{Footprint, Structure};
use super::gates;
use super::grouping::{Groups, MODERATE, Sizes};
use super::order::Coupling;
use crate::compile::error::CompileError;
use crate::compile::options::CompileOptions;
use crate::network::{Network, Var};

/// A component before its states are known.
#[derive(Clone)]
pub struct Group {
    pub name: String,
    pub variables: Vec<Var>,
}

/// The components, in their order.
pub type Layout = Vec<Group>;

/// What becomes of the groups that the model declares.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Grouping {
    /// They are kept, unless there is just one and it is large.
    Declared,
    /// They are ignored.
    Automatic,
}

impl Structure {
    pub fn layout(
        &self,
        network: &Network,
        options: &CompileOptions,
        grouping: Grouping,
        monitor: &Monitor,
    ) -> Result<Layout, CompileError> {
        let mut labels = labels(network, options)?;
        let one_module = is_one_module(&labels, options);
        let everything: Vec<usize> = (0..labels.len()).collect();
        let large = || {
            let sizes = Sizes::new(network, self, &vec![true; labels.len()], monitor);
            sizes.map(|sizes| sizes.estimate(&everything) > MODERATE)
        };
        let declared = labels.len() > 1 && labels[0].is_some();
        if grouping == Grouping::Automatic || (one_module && declared && large()?) {
            labels.fill(None);
        }
        let groups = name(network, &labels, self.groups(network, &labels, monitor)?);
        let group_of = homes(&groups);
        let couplings = self.couplings(&group_of);
        let events = network.events().iter().zip(&couplings);
        let wide = events.filter(|(_, it)| it.read.len() + it.written.len() >= gates::WIDE);
        let exprs = wide.flat_map(|it| it.0.commands()).flat_map(|it| [&it.guard, &it.rate]);
        let gates = [&gates::gates(exprs)[..], &options.gates].concat();
        let order = gates::choose(groups.len(), couplings, &gates, &group_of);
        Ok(order.into_iter().map(|index| groups[index].clone()).collect())
    }

    /// The positions of the immediate events that share variables, for each such cluster that
    /// would join several components into a large one.
    pub fn large_clusters(
        &self,
        network: &Network,
        options: &CompileOptions,
        monitor: &Monitor,
    ) -> Result<Vec<Vec<usize>>, CompileError> {
        if network.events().iter().all(|event| event.priority.is_none()) {
            return Ok(Vec::new());
        }
        let mut labels = labels(network, options)?;
        if is_one_module(&labels, options) {
            labels.fill(None);
        }
        let joined = self.joined_by_immediates(network, Groups::by_labels(&labels));
        let clusters = self.joined_by_immediates(network, Groups::new(labels.len()));
        let mut events: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
        for (index, event) in network.events().iter().enumerate() {
            let first = self.footprints[index].touched.first().filter(|_| event.priority.is_some());
            first.inspect(|var| events.entry(clusters.of(var.index())[0]).or_default().push(index));
        }
        let sizes = Sizes::new(network, self, &vec![true; labels.len()], monitor)?;
        events.retain(|&first, _| {
            let is_apart =
                |&other: &usize| labels[other].is_none() || labels[other] != labels[first];
            clusters.of(first)[1..].iter().any(is_apart)
                && sizes.estimate(&joined.union([first])) > MODERATE
        });
        Ok(events.into_values().collect())
    }

    fn joined_by_immediates(&self, network: &Network, mut groups: Groups) -> Groups {
        for (event, footprint) in network.events().iter().zip(&self.footprints) {
            if event.priority.is_some() {
                groups.join(footprint.touched.iter().map(|var| var.index()));
            }
        }
        groups
    }

    fn groups(
        &self,
        network: &Network,
        labels: &[Option<&str>],
        monitor: &Monitor,
    ) -> Result<Vec<Vec<usize>>, Status> {
        let mut groups = self.joined_by_immediates(network, Groups::by_labels(labels));
        let free = groups.unlabelled(labels);
        if free.iter().filter(|&&free| free).count() > 1 {
            Sizes::new(network, self, &free, monitor)?.group(self, &free, &mut groups, monitor)?;
        }
        Ok(groups.into_lists())
    }

    fn couplings(&self, group_of: &[usize]) -> Vec<Coupling> {
        let groups = |variables: &[Var]| {
            let mut groups: Vec<usize> =
                variables.iter().map(|var| group_of[var.index()]).collect();
            groups.sort_unstable();
            groups.dedup();
            groups
        };
        let coupling = |footprint: &Footprint| {
            let (written, mut read) = (groups(&footprint.written), groups(&footprint.touched));
            read.retain(|group| written.binary_search(group).is_err());
            Coupling { written, read }
        };
        self.footprints.iter().map(coupling).collect()
    }
}

/// The position of each variable's group.
pub fn homes(groups: &[Group]) -> Vec<usize> {
    let mut homes = vec![0; groups.iter().map(|group| group.variables.len()).sum()];
    for (index, group) in groups.iter().enumerate() {
        group.variables.iter().for_each(|var| homes[var.index()] = index);
    }
    homes
}

/// Whether nothing says how to split the variables, or that they must stay together.
fn is_one_module(labels: &[Option<&str>], options: &CompileOptions) -> bool {
    options.partition.is_none()
        && options.crowd.is_none()
        && labels.iter().all(|label| *label == labels[0])
}

/// One component of all variables.
pub fn whole(network: &Network) -> Layout {
    let labels: Vec<_> = network.variables().iter().map(|it| it.component.as_deref()).collect();
    name(network, &labels, vec![(0..labels.len()).collect()])
}

/// The name of each variable's component, where the options or the model give one.
fn labels<'a>(
    network: &'a Network,
    options: &'a CompileOptions,
) -> Result<Vec<Option<&'a str>>, CompileError> {
    let variables = network.variables();
    let mut labels: Vec<_> =
        variables.iter().map(|variable| variable.component.as_deref()).collect();
    let Some(partition) = &options.partition else { return Ok(labels) };
    let mut meanings: FxHashMap<&str, Vec<usize>> = FxHashMap::default();
    for (index, label) in labels.iter().enumerate() {
        label.iter().for_each(|label| meanings.entry(label).or_default().push(index));
    }
    let declared: FxHashSet<&str> = meanings.keys().copied().collect();
    meanings.extend(variables.iter().enumerate().map(|(index, v)| (v.name.as_str(), vec![index])));
    let mut placed = vec![false; variables.len()];
    for (group, name) in
        partition.iter().flat_map(|group| group.iter().map(move |name| (group, name)))
    {
        let Some(members) = meanings.get(name.as_str()) else {
            let hint = nearest(
                name,
                variables.iter().map(|v| v.name.as_str()).chain(declared.iter().copied()),
            );
            return Err(CompileError::new(format!(
                "the partition names the unknown variable `{name}`{hint}"
            )));
        };
        for &index in members {
            if std::mem::replace(&mut placed[index], true) {
                return Err(CompileError::new(format!(
                    "the partition names `{}` twice",
                    variables[index].name
                )));
            }
            labels[index] = Some(&group[0]);
        }
    }
    Ok(labels)
}

/// Names each group by its first label, or else by its first variable.
fn name(network: &Network, labels: &[Option<&str>], groups: Vec<Vec<usize>>) -> Vec<Group> {
    let mut taken: FxHashSet<String> =
        labels.iter().flatten().map(|&label| label.to_owned()).collect();
    let group = |members: Vec<usize>| {
        let name =
            members.iter().find_map(|&v| labels[v]).map(str::to_owned).unwrap_or_else(|| {
                let mut name = network.variables()[members[0]].name.clone();
                while !taken.insert(name.clone()) {
                    name.push('_');
                }
                name
            });
        Group { name, variables: members.into_iter().map(|index| network.var(index)).collect() }
    };
    groups.into_iter().map(group).collect()
}

/// Joins the components of some variables in pairs of neighbours, if any pair is small enough.
pub fn coarsened(layout: &Layout, sizes: &[usize], variables: &[Var], most: f64) -> Option<Layout> {
    let variables: FxHashSet<&Var> = variables.iter().collect();
    let mut coarser = Layout::new();
    let mut waiting: Option<(usize, f64)> = None;
    for (group, &size) in layout.iter().zip(sizes) {
        if group.variables.iter().any(|var| variables.contains(var)) {
            if let Some((partner, _)) = waiting.take().filter(|other| other.1 * size as f64 <= most)
            {
                coarser[partner].variables.extend(&group.variables);
                continue;
            }
            waiting = Some((coarser.len(), size as f64));
        }
        coarser.push(group.clone());
    }
    (coarser.len() < layout.len()).then_some(coarser)
}

/// The components in the order of their names.
pub fn ordered(groups: &Layout, names: &[String]) -> Result<Layout, CompileError> {
    let all = || groups.iter().map(|group| group.name.as_str());
    let mut left: FxHashMap<&str, Group> = all().zip(groups.iter().cloned()).collect();
    let position = |name: &String| {
        left.remove(name.as_str()).ok_or_else(|| match all().any(|known| known == name) {
            true => format!("the order names the component `{name}` twice"),
            false => {
                format!("the order names the unknown component `{name}`{}", nearest(name, all()))
            }
        })
    };
    let order = names.iter().map(position).collect::<Result<_, _>>().map_err(CompileError::new)?;
    match all().find(|name| left.contains_key(name)) {
        Some(name) => {
            Err(CompileError::new(format!("the order leaves out the component `{name}`")))
        }
        None => Ok(order),
    }
}

fn nearest<'a>(name: &str, known: impl Iterator<Item = &'a str>) -> String {
    let nearest = known.min_by_key(|&known| (strsim::levenshtein(name, known), known));
    nearest.map_or(String::new(), |known| format!("; the nearest is `{known}`"))
}
