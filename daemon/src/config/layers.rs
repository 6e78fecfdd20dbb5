//! Reads the file and the variables as further ways of giving [`Flags`].
//!
//! Each value passes through its flag's own parser and then becomes that flag's default, so the three ways cannot
//! differ, and a higher layer replaces a list whole.

use std::error::Error;
use std::ffi::OsString;
use std::path::Path;

use anyhow::{Context, anyhow, bail};
use clap::{Arg, ArgAction, Command, CommandFactory, FromArgMatches};
use toml::de::{DeTable, DeValue};

use super::flags::{Flags, JOBS};

const PREFIX: &str = "MESHD_";

/// The values that one layer gives to one flag.
pub(crate) struct Entry {
    flag: clap::Id,
    values: Vec<OsString>,
}

/// The flags in `arguments`, over `entries`. A later entry beats an earlier one.
pub(super) fn stack(
    arguments: &[OsString],
    entries: impl IntoIterator<Item = Entry>,
) -> Result<Flags, clap::Error> {
    let command = entries
        .into_iter()
        .fold(Flags::command(), |command, entry| {
            command.mut_arg(entry.flag, |arg| arg.default_values(entry.values))
        });
    Flags::from_arg_matches(&command.try_get_matches_from(arguments)?)
}

fn key(arg: &Arg) -> &str {
    arg.get_long().unwrap_or_default()
}

fn settings(command: &Command) -> impl Iterator<Item = &Arg> {
    command
        .get_arguments()
        .filter(|arg| !JOBS.contains(&key(arg)))
}

fn variable(arg: &Arg) -> String {
    format!("{PREFIX}{}", key(arg).to_uppercase().replace('-', "_"))
}

/// The candidate that is fewest edits from `word`, and how many that is.
fn nearest(word: &str, candidates: impl Iterator<Item = String>) -> (usize, String) {
    let word: String = word.chars().take(64).collect();
    let scored = candidates.map(|known| (strsim::osa_distance(&word, &known), known));
    scored.min().unwrap_or_default()
}

fn checked(arg: &Arg, values: Vec<OsString>) -> anyhow::Result<Entry> {
    let parser = Arg::new("value").value_parser(arg.get_value_parser().clone());
    let mut probe = Command::new("").no_binary_name(true).arg(parser);
    for value in &values {
        if let Err(error) = probe.try_get_matches_from_mut(["--".into(), value.clone()]) {
            let cause = error
                .source()
                .map_or("it is not valid".into(), ToString::to_string);
            bail!("cannot use {value:?}: {cause}");
        }
    }
    Ok(Entry {
        flag: arg.get_id().clone(),
        values,
    })
}

/// The settings among `variables`. An empty one counts as unset, as Compose and systemd leave them.
pub(super) fn from_variables(variables: &[(OsString, OsString)]) -> anyhow::Result<Vec<Entry>> {
    let command = Flags::command();
    let mut entries = Vec::new();
    for (name, value) in variables.iter().filter(|(_, value)| !value.is_empty()) {
        if let Some(arg) = settings(&command).find(|arg| *name == *variable(arg)) {
            let entry = split(arg, value).and_then(|values| checked(arg, values));
            entries.push(entry.with_context(|| variable(arg))?);
        }
    }
    Ok(entries)
}

fn split(arg: &Arg, value: &OsString) -> anyhow::Result<Vec<OsString>> {
    let text = value.to_string_lossy();
    Ok(match arg.get_action() {
        ArgAction::Append => {
            let items = text.split(|c: char| c == ',' || c.is_whitespace());
            items
                .filter(|item| !item.is_empty())
                .map(Into::into)
                .collect()
        }
        ArgAction::SetTrue => match text.trim().to_lowercase().as_str() {
            "1" | "true" | "yes" | "on" => vec!["true".into()],
            "0" | "false" | "no" | "off" => vec!["false".into()],
            _ => bail!("cannot use {value:?}: write true or false"),
        },
        _ => vec![value.clone()],
    })
}

/// Each variable that is nearly a setting, with that setting.
///
/// These are not errors, because Kubernetes sets `MESHD_PORT` and the like for a service of that name.
pub(super) fn misspelt_variables(variables: &[(OsString, OsString)]) -> Vec<(String, String)> {
    let command = Flags::command();
    let names = variables.iter().filter_map(|(name, _)| name.to_str());
    let ours = names.filter(|name| name.starts_with(PREFIX));
    let near = ours.filter_map(|name| {
        let (edits, known) = nearest(name, settings(&command).map(variable));
        (1..=2).contains(&edits).then(|| (name.into(), known))
    });
    near.collect()
}

/// The settings in a TOML file. A relative path in it starts from `folder`.
pub(crate) fn from_file(bytes: &[u8], folder: &Path) -> anyhow::Result<Vec<Entry>> {
    let text = mesh_text::decode(bytes)?;
    let line = |offset| {
        let before = text.bytes().take(offset);
        format!("line {}", before.filter(|&byte| byte == b'\n').count() + 1)
    };
    let table = DeTable::parse(&text).map_err(|error| {
        let at = error.span().map_or(0, |span| span.start);
        // A no-break space or a curly quote, pasted from a page, looks right in an editor.
        let hint = match text.get(at..).and_then(|rest| rest.chars().next()) {
            Some(odd) if !odd.is_ascii() => {
                format!("; found U+{:04X}, which is not ASCII", u32::from(odd))
            }
            _ => String::new(),
        };
        anyhow!("{}: not TOML: {}{hint}", line(at), error.message())
    })?;
    let mut pairs: Vec<_> = table.get_ref().iter().collect();
    pairs.sort_by_key(|(name, _)| name.span().start);
    let command = Flags::command();
    let entries = pairs.into_iter().map(|(name, value)| {
        file_entry(&command, name.get_ref(), value.get_ref(), folder)
            .with_context(|| line(name.span().start))
    });
    entries.collect()
}

fn file_entry(
    command: &Command,
    name: &str,
    value: &DeValue<'_>,
    folder: &Path,
) -> anyhow::Result<Entry> {
    let keys = || settings(command).filter(|arg| key(arg) != "config");
    if value.is_table() {
        bail!("{name:?} is a section, and this file has none; put every key at the top level");
    }
    let Some(arg) = keys().find(|arg| key(arg) == name) else {
        let (_, known) = nearest(&name.to_lowercase(), keys().map(|arg| key(arg).into()));
        bail!("unknown key {name:?}; the nearest is {known:?}");
    };
    let each = |items: &[toml::Spanned<DeValue<'_>>]| -> anyhow::Result<Vec<_>> {
        items
            .iter()
            .map(|item| scalar(name, item.get_ref()))
            .collect()
    };
    let values = match (arg.get_action(), value) {
        (ArgAction::SetTrue, DeValue::Boolean(on)) => vec![on.to_string()],
        (ArgAction::SetTrue, _) => bail!("{name} is true or false, with no quotes"),
        (ArgAction::Append, DeValue::Array(items)) => each(items)?,
        (_, DeValue::Array(items)) if name == "cell" => vec![each(items)?.join(",")],
        _ => vec![scalar(name, value)?],
    };
    let forms = arg.get_value_names().unwrap_or_default();
    let is_path = forms
        .iter()
        .any(|form| ["FILE", "DIR", "PATH"].contains(&form.as_str()));
    let place = |value: String| match is_path && !value.is_empty() {
        true => folder.join(value).into(),
        false => value.into(),
    };
    checked(arg, values.into_iter().map(place).collect()).with_context(|| name.to_owned())
}

fn scalar(name: &str, value: &DeValue<'_>) -> anyhow::Result<String> {
    Ok(match value {
        DeValue::String(text) => text.to_string(),
        DeValue::Integer(number) => {
            i64::from_str_radix(number.as_str(), number.radix())?.to_string()
        }
        DeValue::Float(number) => number.as_str().into(),
        other => bail!(
            "{name} takes a string or a number here, not this {}",
            other.type_str()
        ),
    })
}
