//! The bundled models: families of nets in any size, and a few fixed files.
//!
//! ```
//! let text = tuckov::Example::named("availability")?.size(16)?.text();
//! assert!(text.starts_with(r"\beginnet{availability_16}"));
//! # Ok::<(), tuckov::Error>(())
//! ```

mod families;
mod net;

use crate::Error;
use families::Family;

/// A bundled model.
#[derive(Clone, Debug)]
pub struct Example {
    name: &'static str,
    about: &'static str,
    kind: Kind,
}

#[derive(Clone, Debug)]
enum Kind {
    File(&'static str),
    Family(Family),
}

/// A file of the folder `data`, which is named without its extension.
macro_rules! fixed {
    ($name:literal . $extension:ident, $about:literal) => {{
        let text = include_str!(concat!("../../data/", $name, ".", stringify!($extension)));
        Example { name: $name, about: $about, kind: Kind::File(text) }
    }};
}

impl Example {
    /// Every bundled model, at its default size.
    pub fn all() -> Vec<Self> {
        use families::*;
        let family = |name, family, about| Self { name, about, kind: Kind::Family(family) };
        vec![
            fixed!("workshop".apnn, "three machines, one mechanic and a store of spares (APNN)"),
            family("availability", AVAILABILITY, "N computing nodes with one repair facility"),
            family("polling", POLLING, "two servers that visit N queues in a cycle"),
            family("overflow", OVERFLOW, "N queues whose arrivals move on when one is full"),
            family(
                "fail-repair",
                FAIL_REPAIR,
                "N systems of 19 parts with single and batch repairs",
            ),
            family("crew", CREW, "N like units with one repair crew"),
            family("kanban", KANBAN, "four production cells with N cards each"),
            family("exclusion", EXCLUSION, "particles that hop along N sites"),
            family("cloud", CLOUD, "a hot, a warm and a cold pool of N machines each"),
            fixed!("jsq".prism, "three failing servers, joined at the shortest queue (PRISM)"),
            fixed!(
                "database-3".prism,
                "a fault-tolerant database with three disk clusters (PRISM)"
            ),
            fixed!("database-6".prism, "the same with six disk clusters (PRISM)"),
            fixed!(
                "tandem-cube".prism,
                "a polling system in tandem with a cube of 8 servers, with J jobs (PRISM)"
            ),
            fixed!("web-shop".prism, "an open network of three queues without limits (PRISM)"),
            fixed!("toggle".prism, "two genes that repress each other, without limits (PRISM)"),
        ]
    }

    /// The bundled model of this name.
    pub fn named(name: &str) -> Result<Self, Error> {
        let all = Self::all();
        let names: Vec<_> = all.iter().map(Self::name).collect();
        all.into_iter().find(|example| example.name == name).ok_or_else(|| {
            Error::usage(format!("there is no example `{name}`; there are {}", names.join(", ")))
        })
    }

    /// Its name.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// What it describes, in a line, with the size and setting of a family.
    pub fn description(&self) -> String {
        match &self.kind {
            Kind::File(_) => self.about.to_owned(),
            Kind::Family(Family { size, setting, .. }) => {
                format!("{} (N={size}, {}={})", self.about, setting.name, setting.value)
            }
        }
    }

    /// Chooses the size within a family.
    pub fn size(mut self, size: usize) -> Result<Self, Error> {
        let name = self.name;
        let family = self.family()?;
        if !family.sizes.contains(&size) {
            let (least, most) = (family.sizes.start(), family.sizes.end());
            return Err(Error::usage(format!("the size of `{name}` runs from {least} to {most}")));
        }
        family.size = size;
        Ok(self)
    }

    /// Changes the setting of a family, such as the `capacity` of `polling`.
    pub fn set(mut self, name: &str, value: f64) -> Result<Self, Error> {
        let example = self.name;
        let setting = &mut self.family()?.setting;
        let cause = if name != setting.name {
            format!("`{example}` has the setting `{}`, not `{name}`", setting.name)
        } else if setting.whole && !(value.fract() == 0.0 && (1.0..=1e6).contains(&value)) {
            format!("`{name}` is a whole number from 1 to 1000000")
        } else if !(value > 0.0 && value.is_finite()) {
            format!("`{name}` is a positive number")
        } else {
            setting.value = value;
            return Ok(self);
        };
        Err(Error::usage(cause))
    }

    /// The text of the model file.
    pub fn text(&self) -> String {
        match &self.kind {
            Kind::File(text) => (*text).to_owned(),
            Kind::Family(Family { build, size, setting, .. }) => build(*size, setting.value)
                .into_apnn(&format!("{}_{size}", self.name.replace('-', "_"))),
        }
    }

    fn family(&mut self) -> Result<&mut Family, Error> {
        let fixed = format!("`{}` is a fixed file, with no size or setting", self.name);
        let Kind::Family(family) = &mut self.kind else { return Err(Error::usage(fixed)) };
        Ok(family)
    }
}
