//! Implicit time steps, for stiff chains and long times.
//!
//! The whole way is gone several times, on ever finer meshes. The difference between the last two
//! passes is the error: globally, and for each measure on its own scale.

use super::course::{Course, Step, Stepper};
use super::mesh::{Adaptive, Mesh, Uniform};
use super::scheme::Scheme;
use crate::Vectors;
use crate::question::{Answer, Question, Wanted};

/// A projection that loses this many times the mass that it can bear is not worth a second pass.
const HOPELESS: f64 = 30.0;

/// Answers a question by implicit steps. The caller fills in the account of the work.
pub(crate) fn integrate(
    question: &Question,
    scheme: Scheme,
    stepper: &mut dyn Stepper,
    vectors: Vectors,
) -> Answer {
    // Full vectors save work when many steps share a matrix; compact ones when steps are long.
    let mut mesh: Box<dyn Mesh> = match vectors {
        Vectors::Full => Box::new(Uniform::default()),
        _ => Box::new(Adaptive::new(question)),
    };
    let mut best = question.blank(scheme.method, vectors);
    let (found, last, integrals) = (best.clone(), Step::default(), Vec::new());
    let mut course =
        Course { question, scheme, stepper, found, now: 0.0, passed: 0, last, integrals };
    let mut gap = None;
    loop {
        let error = gap.unwrap_or(f64::INFINITY) * question.settings.tolerance.relative;
        let distance = mesh.pass(&mut course, error).and_then(|()| match question.wanted {
            Wanted::Distribution(_) => course.stepper.keep(),
            _ => Ok(0.0),
        });
        let mut found = course.found.clone();
        match distance {
            Err(halt) if gap.is_some() => return best.halted(halt),
            Ok(_) if question.escaped(&found) > HOPELESS => return found,
            _ => found.compare(&best, mesh.margin()),
        }
        found.distribution_error += mesh.margin() * distance.unwrap_or(f64::INFINITY);
        let gap = *gap.insert(question.gap(&found));
        if distance.is_ok() && gap <= 1.0 {
            return found;
        } else if let Err(halt) = distance.and_then(|_| mesh.refine(&course, gap)) {
            return found.halted(halt);
        }
        best = found;
    }
}
