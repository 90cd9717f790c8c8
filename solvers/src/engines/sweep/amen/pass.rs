//! A pass: the centre visits every node, is solved there, and moves on.

use tuckov_htd::blocks::{BlockTensor, UP};

use super::state::Amen;
use super::system::{Effort, Pass, System};
use crate::engines::sweep::setup::Setup;
use crate::{Halt, Monitor};

impl<'a> Amen<'a> {
    /// Begins with the root as the centre.
    pub fn new(
        setup: &'a Setup,
        system: System,
        start: BlockTensor,
        monitor: &'a Monitor,
    ) -> Result<Self, Halt> {
        let mut amen = Self::unprepared(setup, system, start, monitor);
        for node in 0..setup.layout.root() {
            monitor.check()?;
            amen.orthogonalize(node, UP)?;
        }
        Ok(amen)
    }

    /// Visits every node once.
    pub fn pass(&mut self, effort: Effort) -> Result<Pass, Halt> {
        let bonds = self.setup.layout.bonds();
        let effort =
            Effort { tolerance: effort.tolerance / (bonds.max(1) as f64).sqrt(), ..effort };
        let mut pass = Pass::default();
        if std::mem::take(&mut self.fresh) || bonds == 0 {
            self.visit(effort, &mut pass)?;
        }
        for step in self.passes[self.next_pass].clone() {
            pass.capped |= self.move_centre(step, effort)?;
            self.visit(effort, &mut pass)?;
        }
        self.next_pass = (self.next_pass + 1) % self.passes.len();
        Ok(pass)
    }

    fn visit(&mut self, effort: Effort, pass: &mut Pass) -> Result<(), Halt> {
        let unit = self.solve_centre(effort.local, pass)?;
        if effort.reweight {
            self.reweight(&unit);
        }
        Ok(())
    }
}
