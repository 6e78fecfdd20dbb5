//! What the attributes of nodes and links mean, whatever the format. Names are matched in any letter case.

use std::time::Duration;

use super::excerpt;

/// Forty times a geostationary hop.
const MAX_LATENCY: Duration = Duration::from_secs(10);
/// A link takes some time, so that a ratio of latencies is always defined.
pub(super) const MIN_LATENCY: Duration = Duration::from_micros(1);
/// Labels are only shown, so a longer one is cut.
const MAX_LABEL_CHARS: usize = 256;

/// What a file says of a node.
#[derive(Clone, Debug, Default)]
pub(super) struct NodeFacts {
    pub(super) label: Option<String>,
    latitude: Option<f64>,
    longitude: Option<f64>,
    x: Option<f64>,
    y: Option<f64>,
}

impl NodeFacts {
    /// Notes an attribute. Maps write an unknown place in many ways, so one that is no number is left unknown.
    pub(super) fn set(&mut self, key: &str, value: &str) {
        let within = |value: &str, limit: f64| {
            let number: f64 = value.trim().replace(',', ".").parse().ok()?;
            (number.abs() <= limit).then_some(number)
        };
        let label = || {
            let label: String = value.trim().chars().take(MAX_LABEL_CHARS).collect();
            // The Topology Zoo's and Graphviz's ways of giving none.
            (!matches!(label.as_str(), "" | "None" | "\\N")).then_some(label)
        };
        let drawable = f64::from(f32::MAX);
        match key.to_ascii_lowercase().as_str() {
            "label" => self.label = label().or(self.label.take()),
            "name" | "hostname" => self.label = self.label.take().or_else(label),
            "latitude" | "lat" => self.latitude = within(value, 90.0),
            "longitude" | "lon" | "lng" | "long" => self.longitude = within(value, 180.0),
            "x" => self.x = within(value, drawable),
            "y" => self.y = within(value, drawable),
            "pos" => {
                let mut parts = value.trim_matches(['[', ']', '!']).split(',');
                [self.x, self.y] = [(); 2].map(|()| within(parts.next()?, drawable));
            }
            _ => {}
        }
    }

    /// Adds what a later record of the same node says.
    pub(super) fn merge(&mut self, later: Self) {
        self.label = later.label.or(self.label.take());
        self.latitude = later.latitude.or(self.latitude);
        self.longitude = later.longitude.or(self.longitude);
        self.x = later.x.or(self.x);
        self.y = later.y.or(self.y);
    }

    /// Longitude and latitude, in degrees.
    pub(super) fn on_earth(&self) -> Option<(f64, f64)> {
        self.longitude.zip(self.latitude)
    }

    /// A place in a drawing, which says nothing of distance.
    pub(super) fn on_paper(&self) -> Option<(f64, f64)> {
        self.x.zip(self.y)
    }
}

/// What a file says of a link.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct LinkFacts {
    pub(super) latency: Option<Duration>,
}

impl LinkFacts {
    /// Notes an attribute such as `latency`, `delay_us` or `RTT (ms)`.
    pub(super) fn set(&mut self, key: &str, value: &str) -> Result<(), String> {
        if let Some(scale) = Scale::of_attribute(key) {
            self.latency = scale.read(value)?;
        }
        Ok(())
    }
}

/// How the values of one attribute or column become one-way latencies.
#[derive(Clone, Copy, Debug)]
pub(super) struct Scale {
    /// Seconds in the unit of a bare number.
    unit: f64,
    /// A half for a round trip.
    share: f64,
}

impl Scale {
    pub(super) const MILLISECONDS: Self = Self {
        unit: 1e-3,
        share: 1.0,
    };

    /// The scale of the attribute `key`, if it is a latency.
    pub(super) fn of_attribute(key: &str) -> Option<Self> {
        let key = key.to_lowercase();
        let mut names = [("latency", 1.0), ("delay", 1.0), ("rtt", 0.5), ("ms", 1.0)].into_iter();
        let (suffix, share) =
            names.find_map(|(name, share)| Some((key.strip_prefix(name)?, share)))?;
        let unit = match suffix.trim_matches(|c: char| !c.is_alphanumeric()) {
            "" => Self::MILLISECONDS.unit,
            suffix => seconds_in(suffix)?,
        };
        Some(Self { unit, share })
    }

    /// The latency in `value`, such as `5`, `0,5` or `250us`; none if the value is left blank.
    pub(super) fn read(self, value: &str) -> Result<Option<Duration>, String> {
        let lower = value.trim().to_lowercase();
        if matches!(lower.as_str(), "" | "-" | "n/a" | "na" | "none" | "null") {
            return Ok(None);
        }
        let digits = lower.trim_end_matches(char::is_alphabetic);
        let unit = match &lower[digits.len()..] {
            "" => Some(self.unit),
            suffix => seconds_in(suffix),
        };
        let digits = digits.trim();
        let (Some(unit), Ok(number)) = (unit, digits.replace(',', ".").parse::<f64>()) else {
            return Err(format!(
                "{} is not a latency; write milliseconds, such as 5 or 0.25",
                excerpt(value)
            ));
        };
        if let Some((whole, fraction)) = digits.split_once(',')
            && fraction.len() == 3
            && whole != "0"
        {
            let value = excerpt(value);
            return Err(format!(
                "the comma in {value} may mark decimals or thousands; use a point, or no mark"
            ));
        }
        match Duration::try_from_secs_f64(number * unit * self.share) {
            Ok(latency) if latency <= MAX_LATENCY => Ok(Some(latency.max(MIN_LATENCY))),
            _ => Err(format!(
                "the latency {} is not between 0 and {MAX_LATENCY:?}",
                excerpt(value)
            )),
        }
    }
}

fn seconds_in(unit: &str) -> Option<f64> {
    match unit {
        "s" | "sec" => Some(1.0),
        "ms" | "msec" => Some(1e-3),
        "us" | "µs" | "μs" | "usec" => Some(1e-6),
        "ns" => Some(1e-9),
        _ => None,
    }
}
