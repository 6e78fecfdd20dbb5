//! That the dashboard and the alert rules ask a real Prometheus for what real daemons export.

use std::fs;
use std::process::Command;

use mesh_tests::{run, wait_until};
use serde_json::Value;

use crate::testbed::checkout;

/// The one on this port of loopback.
pub(crate) struct Prometheus(pub(crate) u16);

impl Prometheus {
    fn get(&self, path: &str, query: &str) -> Value {
        let url = format!("http://127.0.0.1:{}/api/v1/{path}", self.0);
        let mut curl = Command::new("curl");
        curl.args(["--silent", "--show-error", "--fail", "--noproxy", "*"]);
        curl.args(["--get", "--data-urlencode", &format!("query={query}"), &url]);
        // Prometheus may still be starting.
        curl.args(["--retry", "5", "--retry-all-errors"]);
        run(&mut curl).success().json()["data"].take()
    }

    /// The first number that `query` gives now, if any.
    pub(crate) fn value(&self, query: &str) -> Option<f64> {
        let value = self.get("query", query)["result"][0]["value"][1].clone();
        value
            .as_str()?
            .parse()
            .ok()
            .filter(|value: &f64| value.is_finite())
    }

    /// A message must have been sent lately, or there is no time of delivery to plot.
    pub(crate) fn check_dashboard(&self) {
        let text = fs::read(checkout().join("monitoring/dashboard.json")).unwrap();
        let dashboard: Value = serde_json::from_slice(&text).unwrap();
        let panels = dashboard["panels"].as_array().unwrap();
        assert!(!panels.is_empty());
        for target in panels
            .iter()
            .flat_map(|panel| panel["targets"].as_array().unwrap())
        {
            let query = target["expr"].as_str().unwrap();
            let query = query
                .replace("$__rate_interval", "5m")
                .replace("$instance", ".+");
            wait_until(&format!("data from {query}"), || {
                self.value(&query).is_some()
            });
        }
        let nodes = dashboard["templating"]["list"][1]["query"]
            .as_str()
            .unwrap();
        let series = nodes
            .strip_prefix("label_values(")
            .unwrap()
            .strip_suffix(", instance)");
        assert!(self.value(series.unwrap()).is_some(), "{nodes}");
    }

    /// A rule on a series that does not exist would pass its own tests, and never fire.
    pub(crate) fn check_alert_rules(&self) {
        let rules = self.get("rules", "")["groups"][0]["rules"].take();
        let rules = rules.as_array().unwrap();
        assert!(!rules.is_empty());
        for rule in rules {
            let words = rule["query"].as_str().unwrap().split([' ', '(', ')', '[']);
            let series: Vec<_> = words
                .filter(|word| word.starts_with("mesh_") || word.starts_with("up{"))
                .collect();
            assert!(!series.is_empty(), "{rule}");
            for series in series {
                assert!(self.value(series).is_some(), "no daemon exports {series}");
            }
        }
        assert_eq!(self.value("ALERTS{alertstate='firing'}"), None);
    }
}
