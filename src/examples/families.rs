//! The nets that come in any size. Each takes its size and the value of its one setting.

use std::ops::RangeInclusive;

use super::net::{Arcs, Net, arcs};

#[derive(Clone, Debug)]
pub(super) struct Family {
    pub build: Build,
    pub size: usize,
    /// The upper end keeps the text within what the readers take.
    pub sizes: RangeInclusive<usize>,
    pub setting: Setting,
}

type Build = fn(usize, f64) -> Net;

/// The one number besides its size that a family can be given.
#[derive(Clone, Debug)]
pub(super) struct Setting {
    pub name: &'static str,
    pub value: f64,
    pub whole: bool,
}

pub const AVAILABILITY: Family = family(availability, 8, 1..=256, rate("failure_scale", 1.0));
pub const POLLING: Family = family(polling, 3, 2..=10_000, count("capacity", 10.0));
pub const OVERFLOW: Family = family(overflow, 4, 1..=100, count("capacity", 16.0));
pub const FAIL_REPAIR: Family = family(fail_repair, 3, 1..=10_000, rate("batch_rate", 0.5));
pub const CREW: Family = family(crew, 200, 1..=10_000, rate("failure_rate", 0.001));
pub const KANBAN: Family = family(kanban, 2, 1..=1_000_000, rate("arrival_rate", 1.0));
pub const EXCLUSION: Family = family(exclusion, 8, 1..=100_000, rate("entry_rate", 1.0));
pub const CLOUD: Family = family(cloud, 1, 1..=100, count("vms", 5.0));

const fn family(
    build: Build,
    size: usize,
    sizes: RangeInclusive<usize>,
    setting: Setting,
) -> Family {
    Family { build, size, sizes, setting }
}

const fn rate(name: &'static str, value: f64) -> Setting {
    Setting { name, value, whole: false }
}

const fn count(name: &'static str, value: f64) -> Setting {
    Setting { name, value, whole: true }
}

/// Nodes of two processors, a bus and two memories, repaired in order of priority.
fn availability(nodes: usize, failure_scale: f64) -> Net {
    let mut net = Net::default();
    let mut earlier_intact = Vec::new();
    for node in 1..=nodes {
        let [cpu, bus, mem] = net.unit("node", node, [("cpu", 0), ("bus", 0), ("mem", 0)]);
        let mut fail = |name: String, rate: f64, effect: Arcs, memories: usize| {
            let while_up = effect.below(&cpu, 2).below(&bus, 1).below(&mem, memories);
            net.transition(name, rate * failure_scale, while_up);
        };
        fail(format!("fail_{cpu}"), 5e-4, arcs().give(&cpu, 1), 2);
        fail(format!("fail_{bus}"), 4e-4, arcs().give(&bus, 1), 2);
        fail(format!("fail_{mem}_first"), 2e-4, arcs().give(&mem, 1), 1);
        fail(format!("fail_{mem}_second"), 1e-4, arcs().take(&mem, 1).give(&mem, 2), 2);
        let speed = if node == 1 { 1.0 } else { 0.1 };
        for (place, rate) in [(&cpu, 1.0), (&bus, 2.0), (&mem, 4.0)] {
            let in_turn = earlier_intact.iter().fold(arcs(), |arcs, place| arcs.below(place, 1));
            net.transition(format!("repair_{place}"), rate * speed, in_turn.take(place, 1));
        }
        earlier_intact.extend([cpu, bus, mem]);
    }
    net
}

/// Two servers that visit finite queues in a cycle.
fn polling(queues: usize, capacity: f64) -> Net {
    let mut net = Net::default();
    let shares = (queues * (queues + 1) / 2) as f64;
    for queue in 1..=queues {
        let servers = if queue == 1 { 2 } else { 0 };
        let marking = [("free", capacity as usize), ("wait", 0), ("serve", 0), ("walk", servers)];
        let [free, wait, serve, walk] = net.unit("queue", queue, marking);
        let arrivals = 1.5 * (queues + 1 - queue) as f64 / shares;
        net.transition(format!("arrive{queue}"), arrivals, arcs().shift(&free, &wait));
        let finish = arcs().shift(&serve, &walk).give(&free, 1);
        net.transition(format!("finish{queue}"), 1.0, finish);
        let next = queue % queues + 1;
        let take = arcs().take(&walk, 1).shift(format!("wait{next}"), format!("serve{next}"));
        net.transition(format!("take{next}"), 10.0, take);
        let skip = arcs().shift(&walk, format!("walk{next}")).below(format!("wait{next}"), 1);
        net.transition(format!("skip{next}"), 10.0, skip);
    }
    net
}

/// Queues whose arrivals move on to the next one that is not full.
fn overflow(queues: usize, capacity: f64) -> Net {
    let capacity = capacity as usize;
    let mut net = Net::default();
    for queue in 1..=queues {
        let [place] = net.unit("queue", queue, [("q", 0)]);
        net.transition(format!("serve{queue}"), 1.0, arcs().take(&place, 1));
        for source in 1..=queue {
            let full =
                (source..queue).fold(arcs(), |arcs, at| arcs.read(format!("q{at}"), capacity));
            let rate = 13_usize.saturating_sub(source).max(1) as f64 / 10.0;
            let arrive = full.give(&place, 1).below(&place, capacity);
            net.transition(format!("arrive{source}_at{queue}"), rate, arrive);
        }
    }
    net
}

/// Systems whose parts fail one by one, and are also repaired four at a time in all at once.
fn fail_repair(systems: usize, batch_rate: f64) -> Net {
    let mut net = Net::default();
    let places: Vec<_> = (1..=systems).map(|system| format!("failed{system}")).collect();
    for (system, place) in (1..).zip(&places) {
        net.place(place, format!("system{system}"), 0);
        let fail = arcs().give(place, 1).below(place, 19);
        net.transition(format!("fail{system}"), f64::from(system + 3) / 10.0, fail);
        let repair = arcs().take(place, 1);
        net.transition(format!("repair{system}"), f64::from(system + 2) / 10.0, repair);
    }
    for level in [4, 9, 14, 19] {
        let batch = places.iter().fold(arcs(), |arcs, place| {
            arcs.take(place, level).give(place, level - 4).below(place, level + 1)
        });
        net.transition(format!("batch{level}"), batch_rate, batch);
    }
    net
}

/// Like units that fail, wait for the one crew to set up, and are repaired.
fn crew(units: usize, failure_rate: f64) -> Net {
    let mut net = Net::default();
    net.place("idle", "crew", 1);
    for unit in 1..=units {
        let [up, wait, fix] = net.unit("unit", unit, [("up", 1), ("wait", 0), ("fix", 0)]);
        net.transition(format!("fail{unit}"), failure_rate, arcs().shift(&up, &wait));
        net.transition(format!("begin{unit}"), 10.0, arcs().shift(&wait, &fix).take("idle", 1));
        net.transition(format!("end{unit}"), 1.0, arcs().shift(&fix, &up).give("idle", 1));
    }
    net
}

/// Four production cells with rework, the middle two in parallel.
fn kanban(cards: usize, arrival_rate: f64) -> Net {
    let mut net = Net::default();
    for (cell, (redo, ok)) in (1..).zip([(0.36, 0.84), (0.42, 0.98), (0.39, 0.91), (0.33, 0.77)]) {
        let marking = [("card", cards), ("work", 0), ("back", 0), ("out", 0)];
        let [_, work, back, out] = net.unit("cell", cell, marking);
        net.transition(format!("redo{cell}"), redo, arcs().shift(&work, &back));
        net.transition(format!("ok{cell}"), ok, arcs().shift(&work, &out));
        net.transition(format!("retry{cell}"), 0.3, arcs().shift(&back, &work));
    }
    net.transition("enter", arrival_rate, arcs().shift("card1", "work1"));
    let fork = arcs().shift("out1", "card1").shift("card2", "work2").shift("card3", "work3");
    net.transition("fork", 0.4, fork);
    let join = arcs().shift("out2", "card2").shift("out3", "card3").shift("card4", "work4");
    net.transition("join", 0.5, join);
    net.transition("leave", 0.9, arcs().shift("out4", "card4"));
    net
}

/// Particles that hop along a line of sites, at most one on each.
fn exclusion(sites: usize, entry_rate: f64) -> Net {
    let mut net = Net::default();
    net.transition("enter", entry_rate, arcs().give("s1", 1).below("s1", 1));
    net.transition("leave", 1.0, arcs().take(format!("s{sites}"), 1));
    for site in 1..=sites {
        let [here] = net.unit("site", site, [("s", 0)]);
        let next = format!("s{}", site + 1);
        if site < sites {
            net.transition(format!("hop{site}"), 1.0, arcs().shift(here, &next).below(next, 1));
        }
    }
    net
}

/// Requests that look for a machine with a free buffer in a hot, a warm and a cold pool in turn.
fn cloud(machines: usize, vms: f64) -> Net {
    const SEARCH_RATE: f64 = 1200.0;
    let pools = [("hot", 12.0, None), ("warm", 6.0, Some(60.0)), ("cold", 3.0, Some(7.5))];
    let mut net = Net::default();
    net.place("requests", "front", 0);
    net.place("pools_tried", "front", 0);
    net.transition("arrive", 10.0, arcs().give("requests", 1).below("requests", 6));
    for (tried, (pool, provision_rate, start_rate)) in pools.into_iter().enumerate() {
        let mut search =
            arcs().take("requests", 1).take("pools_tried", tried).below("pools_tried", tried + 1);
        for machine in 1..=machines {
            let name = format!("{pool}{machine}");
            let [buffer, running, starting] =
                ["buffer", "running", "starting"].map(|place| format!("{name}_{place}"));
            net.place(&buffer, &name, 0);
            net.place(&running, &name, 0);
            let mut assign = search.clone().give(&buffer, 1).below(&buffer, 1);
            let mut provision = arcs().shift(&buffer, &running).below(&running, vms as usize);
            if let Some(rate) = start_rate {
                net.place(&starting, &name, 0);
                let wake = assign.clone().give(&starting, 1).below(&running, 1);
                net.transition(format!("wake_{name}"), SEARCH_RATE, wake);
                net.transition(format!("start_{name}"), rate, arcs().take(&starting, 1));
                assign = assign.read(&running, 1);
                provision = provision.below(&starting, 1);
            }
            net.transition(format!("assign_{name}"), SEARCH_RATE, assign);
            net.transition(format!("provision_{name}"), provision_rate, provision);
            net.transition_with(format!("finish_{name}"), &running, arcs().take(&running, 1));
            search = search.read(buffer, 1);
        }
        if tried + 1 < pools.len() {
            let pass_on = search.give("requests", 1).give("pools_tried", tried + 1);
            net.transition(format!("miss_{pool}"), SEARCH_RATE, pass_on);
        } else {
            net.transition("reject", SEARCH_RATE, search);
        }
    }
    net
}
