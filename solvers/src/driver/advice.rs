//! The words for why a run ended, and for what to try.

use crate::defaults::FLOPS_PER_SECOND;
use crate::engines::full::fitting_length;
use crate::question::{Answer, Question};
use crate::{Halt, Method, Vectors};

/// What happened.
pub(super) fn cause(halt: Halt) -> String {
    match halt {
        Halt::Interrupted => "the run was interrupted",
        Halt::Time => "the time limit came first",
        Halt::Iterations => "the iteration limit came first",
        Halt::Memory(None) => "the memory limit came first",
        Halt::Memory(Some(bytes)) => {
            return format!("the memory limit came first: the next step needs {}", size(bytes));
        }
        Halt::TooManyStates => {
            "the chain has too many states for full vectors, whatever the memory"
        }
        Halt::TooManyBlocks(most) => {
            return format!("the reachable states fall into over {most} blocks on the tree");
        }
        Halt::TooManyClasses(most) => return format!("the chain has over {most} closed classes"),
        Halt::Stalled => "the method makes no more progress",
        Halt::Breakdown => "the method broke down on a singular matrix or a number out of range",
        Halt::Rounding => "rounding errors keep this method from the tolerance on this chain",
        Halt::Precision => "the tolerance is below the accuracy that double precision can attain",
        Halt::Underflow => {
            "the answer depends on probabilities below 1e-290, which double precision cannot weigh"
        }
        Halt::SlowMixing => {
            "the chain forgets its start too slowly for the error to be estimated, as a nearly \
             decomposable one does"
        }
        Halt::TooManyJumps => {
            "the chain makes too many jumps before it ends for an iteration to meet the tolerance"
        }
        Halt::Truncation => "the truncation of compact vectors keeps the method from the tolerance",
        Halt::RankLimit => "the rank limit is too low for this tolerance",
        Halt::Outrun => "compact vectors do not compress this distribution well",
        Halt::Endless(flops) => {
            let hours = flops / FLOPS_PER_SECOND / 3600.0;
            return format!("the ranks grow so fast that this tolerance is {hours:.0} hours away");
        }
        Halt::Wells => {
            "the chain has wells (sets of states that it very seldom leaves), and a simulation \
             found one that the compact solution lacks"
        }
        Halt::Contradicted => "a simulation contradicts the compact solution",
        Halt::Cancellation => {
            "a derivative cannot be found to the tolerance, as happens where it is a small \
             difference of large flows"
        }
        Halt::Part(part) => return format!("{part} cannot be found to the tolerance"),
        Halt::Unproven(why) => return format!("there is no proof of the errors: {why}"),
        Halt::WideBounds => "the proven bounds are wider than the tolerance",
        Halt::Refused(reason) => reason,
    }
    .into()
}

/// What happened, and the remedies that are open to this run.
pub(super) fn explain(halt: Halt, question: &Question, answer: &Answer) -> String {
    let Question { generator, settings, monitor, .. } = *question;
    let (is_full, chosen) = (answer.vectors == Vectors::Full, settings.method != Method::Auto);
    let when = |is_open: bool, remedy: &'static str| is_open.then_some(remedy);
    let loosen = Some("loosen --tol or --abs-tol");
    let other_method = when(chosen, "leave out --method");
    let fits = fitting_length(generator, monitor).is_some();
    let full = when(!is_full && fits, "try --vectors full");
    let compact = match settings.vectors {
        Vectors::Full => Some("leave out --vectors full to get compact vectors"),
        _ => when(is_full && chosen, "leave out --method to get compact vectors"),
    };
    let eliminate =
        when(is_full && answer.method != Method::Gth, "try --method gth with enough memory");
    let other_tree = when(!is_full, "try another --tree");
    let remedies: &[_] = match halt {
        Halt::Interrupted | Halt::Underflow | Halt::Refused(_) => &[],
        Halt::Time => &[Some("raise --time-limit"), Some("loosen --tol")],
        Halt::Iterations => &[Some("raise --max-iterations")],
        Halt::Memory(_) => &[Some("raise --memory-limit"), compact, when(!is_full, "loosen --tol")],
        Halt::TooManyStates => &[compact],
        Halt::TooManyBlocks(_) => &[full, other_tree],
        Halt::TooManyClasses(_) => &[Some("start it in one of them")],
        Halt::Stalled | Halt::Outrun => &[loosen, other_method, full, other_tree, eliminate],
        Halt::Breakdown => &[other_method, full, other_tree, eliminate],
        Halt::Rounding | Halt::TooManyJumps | Halt::Part(_) => &[loosen, full, eliminate],
        Halt::Precision | Halt::WideBounds => &[loosen],
        Halt::Unproven(_) => &[Some("leave out --certify to accept estimated errors")],
        Halt::SlowMixing => &[eliminate],
        Halt::Truncation => &[loosen, other_method],
        Halt::RankLimit => &[Some("raise --max-rank"), Some("loosen --tol")],
        Halt::Endless(_) => &[Some("loosen --tol"), Some("give a --time-limit to go on")],
        Halt::Wells => &[full, when(!fits, "ask about a finite time, or make the model smaller")],
        Halt::Contradicted => &[full, Some("try --method simulation")],
        Halt::Cancellation => &[loosen, Some("ask for fewer with --wrt")],
    };
    let remedies: Vec<_> = remedies.iter().flatten().copied().collect();
    match &remedies[..] {
        [] => cause(halt),
        [only] => format!("{}; {only}", cause(halt)),
        [most @ .., last] => format!("{}; {}, or {last}", cause(halt), most.join(", ")),
    }
}

fn size(bytes: usize) -> String {
    let (unit, name) = if bytes < 1 << 30 { (1 << 20, "MiB") } else { (1 << 30, "GiB") };
    format!("{:.1} {name}", bytes as f64 / f64::from(unit))
}
