//! The daemon's settings, gathered from flags, variables and a file, and checked as a whole.
//!
//! Loading changes nothing on disk, so it serves a start, `--check` and a reload alike.

mod flags;
pub(crate) mod layers;
pub(crate) mod secret;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use mesh_control::places;
use mesh_proto::{HierarchyConfig, NameRecord};
use rand::Rng;

pub(crate) use flags::Flags;

use crate::inbox::Quota;
use crate::link::Admission;
use crate::node::{self, TunSettings};
use crate::session::Policy;

/// Room for a list of twenty thousand addresses.
const MAX_FILE: u64 = 1 << 20;

const NO_ADMISSION: &str = "say who may link to this node: --secret-file FILE (holders of a shared secret; \
    `meshd --generate-secret FILE` makes one), --allow ADDRESS (listed nodes; `meshd --print-address` shows a \
    node's), or --open (anyone)";

/// What the process was started with.
#[derive(Clone)]
pub(crate) struct Sources {
    pub(crate) arguments: Vec<OsString>,
    pub(crate) variables: Vec<(OsString, OsString)>,
}

impl Sources {
    /// Every setting, with the file as it is now. A fault in the arguments is a [`clap::Error`].
    pub(crate) fn flags(&self) -> anyhow::Result<Flags> {
        // `--help` must work whatever the variables hold.
        layers::stack(&self.arguments, [])?;
        let variables = || layers::from_variables(&self.variables);
        let flags = layers::stack(&self.arguments, variables()?)?;
        let Some(path) = &flags.config else {
            return Ok(flags);
        };
        let folder = path.parent().unwrap_or(Path::new(""));
        let file = read_small_file(path).and_then(|bytes| layers::from_file(&bytes, folder));
        let file = file.with_context(|| path.display().to_string())?;
        Ok(layers::stack(
            &self.arguments,
            file.into_iter().chain(variables()?),
        )?)
    }

    pub(crate) fn warn_of_misspellings(&self) {
        for (variable, nearest) in layers::misspelt_variables(&self.variables) {
            tracing::warn!(?variable, nearest, "ignoring a variable that is no setting");
        }
    }
}

impl Flags {
    pub(crate) fn state_dir(&self) -> anyhow::Result<PathBuf> {
        let dir = self.state_dir.clone().or_else(places::state_dir);
        dir.context("this user has no home folder to keep state in; give --state-dir")
    }
}

/// Settings that agree with each other.
pub(crate) struct Config {
    pub(crate) flags: Flags,
    pub(crate) admission: Admission,
    pub(crate) socket: PathBuf,
    pub(crate) hierarchy: Option<HierarchyConfig>,
}

impl Config {
    pub(crate) fn new(flags: Flags) -> anyhow::Result<Self> {
        match (
            flags.open,
            flags.secret_file.is_some() || !flags.allow.is_empty(),
        ) {
            (false, false) => bail!(NO_ADMISSION),
            (true, true) => bail!(
                "--open admits anyone, so it cannot go with --secret-file or --allow; choose one"
            ),
            _ => {}
        }
        ensure!(
            flags.tun.is_some() || flags.tun_mtu.is_none(),
            "--tun-mtu needs an interface; give --tun NAME too"
        );
        let mut ports = BTreeSet::new();
        if let Some(twice) = flags.expose.iter().find(|e| !ports.insert(e.port)) {
            bail!("--expose gives port {} twice; keep one", twice.port);
        }
        let socket = flags.socket.clone().or_else(places::socket);
        Ok(Self {
            admission: Admission {
                secret: flags.secret_file.as_deref().map(secret::read).transpose()?,
                allow: flags.allow.iter().copied().collect(),
            },
            socket: socket
                .context("this user has no folder for the control socket; give --socket")?,
            hierarchy: hierarchy(&flags)?,
            flags,
        })
    }

    /// The core task's settings, for the node whose key has this seed.
    pub(crate) fn node(&self, address: mesh_proto::Address, seed: &[u8; 32]) -> node::Settings {
        let flags = &self.flags;
        let mut router = mesh_proto::Config::new(address, rand::rng().random());
        router.name = flags.name.as_ref().map(|name| NameRecord::sign(name, seed));
        router.cell = flags.cell;
        router.last_resort = flags.last_resort;
        router.hierarchy = self.hierarchy;
        if let Some(tree) = &mut router.tree {
            tree.heal_dial = !flags.no_heal_dial;
        }
        node::Settings {
            router,
            listen: flags.listen.clone(),
            peers: flags.peer.clone(),
            admission: self.admission.clone(),
            discover: flags.discover.clone(),
            heal_dial: !flags.no_heal_dial,
            tun: flags.tun.clone().map(|name| TunSettings {
                name,
                mtu: flags.tun_mtu,
            }),
        }
    }

    pub(crate) fn quota(&self) -> Quota {
        Quota {
            total: self.flags.inbox_quota,
            per_sender: self.flags.inbox_sender_quota,
        }
    }

    pub(crate) fn policy(&self) -> Policy {
        let exposed = self
            .flags
            .expose
            .iter()
            .map(|e| (e.port, e.service.clone()));
        Policy {
            accept_from: self.flags.accept_from.iter().copied().collect(),
            exposed: BTreeMap::from_iter(exposed),
        }
    }

    /// The keys that differ from those of `running` and that only a start applies.
    pub(crate) fn needs_restart(&self, running: &Flags) -> Vec<String> {
        let (new, old) = (&self.flags, running);
        let changes = [
            ("state-dir", new.state_dir != old.state_dir),
            ("socket", new.socket != old.socket),
            ("name", new.name != old.name),
            ("metrics", new.metrics != old.metrics),
            ("log-level", new.log_level != old.log_level),
            ("listen", new.listen != old.listen),
            ("discover", new.discover != old.discover),
            ("no-heal-dial", new.no_heal_dial != old.no_heal_dial),
            (
                "hierarchy",
                self.hierarchy != hierarchy(old).unwrap_or_default(),
            ),
            ("tun", new.tun != old.tun),
            ("tun-mtu", new.tun_mtu != old.tun_mtu),
        ];
        let changed = changes.into_iter().filter(|&(_, changed)| changed);
        changed.map(|(key, _)| key.into()).collect()
    }
}

fn hierarchy(flags: &Flags) -> anyhow::Result<Option<HierarchyConfig>> {
    let mut config = flags.hierarchy.then(HierarchyConfig::default);
    if let Some(tau) = flags.hierarchy_stretch {
        config = Some(HierarchyConfig::from_stretch(tau).context("--hierarchy-stretch")?);
    }
    if let Some(count) = flags.hierarchy_decompositions {
        let changed = config.unwrap_or_default().with_decompositions(count);
        config = Some(changed.context("--hierarchy-decompositions")?);
    }
    if let Some(entries) = flags.hierarchy_max_entries {
        let changed = config.unwrap_or_default().with_max_entries(entries);
        config = Some(changed.context("--hierarchy-max-entries")?);
    }
    Ok(config)
}

/// The bytes of a file that a person wrote. `/dev/zero` or a disk image is refused, not read.
pub(crate) fn read_small_file(path: &Path) -> anyhow::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(MAX_FILE + 1).read_to_end(&mut bytes));
    ensure!(
        read.context("cannot read it")? as u64 <= MAX_FILE,
        "it is over the limit of 1 MiB"
    );
    Ok(bytes)
}
