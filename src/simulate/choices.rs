//! Lists the outcomes of a random procedure, by running it once for each sequence of choices.

/// The most outcomes of one event that are listed. Further choices are left to chance.
const MOST_OUTCOMES: usize = 256;

#[derive(Default)]
pub struct Choices {
    /// The choices of the present run.
    path: Vec<Choice>,
    depth: usize,
    /// The product of the numbers of alternatives on the way, without the first.
    breadth: usize,
    /// The probability of the choices of this run.
    pub probability: f64,
}

struct Choice {
    taken: usize,
    /// The alternatives in all, and those that have not been tried.
    count: usize,
    untried: usize,
    /// Whether the next run moves on from `taken`.
    moves_on: bool,
}

impl Choices {
    /// Begins the first run.
    pub fn begin(&mut self) {
        self.path.clear();
        (self.depth, self.breadth, self.probability) = (0, 1, 1.0);
    }

    /// Begins another run, if an outcome is left.
    pub fn again(&mut self) -> bool {
        while self.path.pop_if(|choice| choice.untried == 0).is_some() {}
        (self.depth, self.breadth, self.probability) = (0, 1, 1.0);
        self.path.last_mut().map(|choice| choice.moves_on = true).is_some()
    }

    /// The alternative that this run takes, or `None` if it is to be drawn at random.
    pub fn choose(&mut self, weights: &[f64], total: f64) -> Option<usize> {
        if self.breadth > MOST_OUTCOMES {
            return None;
        }
        let next = |from: usize| weights[from..].iter().position(|&it| it > 0.0).map(|k| from + k);
        if self.depth == self.path.len() {
            let count = weights.iter().filter(|&&weight| weight > 0.0).count();
            self.path.push(Choice { taken: next(0)?, count, untried: count - 1, moves_on: false });
        }
        let choice = &mut self.path[self.depth];
        if std::mem::take(&mut choice.moves_on) {
            (choice.taken, choice.untried) = (next(choice.taken + 1)?, choice.untried - 1);
        }
        self.breadth *= if self.depth == 0 { 1 } else { choice.count };
        self.depth += 1;
        self.probability *= weights[choice.taken] / total;
        Some(choice.taken)
    }
}
