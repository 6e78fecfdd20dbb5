use std::fs;

use clap::CommandFactory;

use super::*;

/// The settings given by a file of these bytes, these variables and these flags.
fn load(
    file: impl AsRef<[u8]>,
    variables: &[(&str, &str)],
    flags: &[&str],
) -> Result<Flags, String> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("meshd.toml");
    fs::write(&path, file).unwrap();
    let arguments = ["meshd", "--config", path.to_str().unwrap()];
    let sources = Sources {
        arguments: arguments.iter().chain(flags).map(Into::into).collect(),
        variables: variables
            .iter()
            .map(|(name, value)| (name.into(), value.into()))
            .collect(),
    };
    sources.flags().map_err(|error| format!("{error:#}"))
}

#[test]
fn a_flag_beats_a_variable_which_beats_the_file() {
    let file = "name = 'file'\npeer = ['a:1', 'b:2']\nopen = true";
    let variables = [
        ("MESHD_NAME", "variable"),
        ("MESHD_PEER", "c:3, d:4 e:5"),
        ("MESHD_OPEN", "No"),
    ];
    let seen = |flags: Flags| {
        (
            flags.name.unwrap().to_string(),
            flags.peer.len(),
            flags.open,
        )
    };
    assert_eq!(
        load(file, &[("MESHD_NAME", "")], &[]).map(seen),
        Ok(("file".into(), 2, true))
    );
    assert_eq!(
        load(file, &variables, &[]).map(seen),
        Ok(("variable".into(), 3, false))
    );
    let flags = ["--name", "flag", "--peer", "f:6", "--open"];
    assert_eq!(
        load(file, &variables, &flags).map(seen),
        Ok(("flag".into(), 1, true))
    );
}

#[test]
fn the_file_takes_numbers_lists_and_paths_beside_it() {
    let file = "tun-mtu = 1_400\nhierarchy-stretch = 0.5\ncell = [-1, 2, 3]\nlisten = '[::]:7000'\n\
                allow = []\ninbox-quota = '1 MB'\nstate-dir = 'state'";
    let flags = load(file, &[], &[]).unwrap();
    assert_eq!(
        (flags.tun_mtu, flags.hierarchy_stretch),
        (Some(1400), Some(0.5))
    );
    assert_eq!(flags.cell, "-1,2,3".parse().ok());
    assert_eq!((flags.listen.len(), flags.inbox_quota), (1, 1_000_000));
    assert_eq!(
        flags.state_dir,
        Some(flags.config.unwrap().with_file_name("state"))
    );
}

#[test]
fn each_mistake_in_the_file_is_named_with_its_line() {
    for (mistake, message) in [
        (
            "lisen = []",
            r#"unknown key "lisen"; the nearest is "listen""#,
        ),
        ("STATE_DIR = 'x'", r#"the nearest is "state-dir""#),
        ("check = true", "unknown key"),
        (
            "peer = ['a:1', 'b']",
            r#"peer: cannot use "b": a peer ends in a port"#,
        ),
        ("open = 'yes'", "open is true or false"),
        ("name = ['a']", "name takes a string"),
        ("expose = '80'", "write PORT=HOST:PORT"),
        ("name = alice", "not TOML"),
        ("name =\u{a0}'alice'", "found U+00A0"),
        ("name = “alice”", "found U+201C"),
        ("[mesh]", "is a section"),
    ] {
        let error = load(format!("# notes\n\n{mistake}\n"), &[], &[]).unwrap_err();
        assert!(
            error.contains("meshd.toml: line 3: ") && error.contains(message),
            "{error}"
        );
    }
}

#[test]
fn a_bad_variable_is_named() {
    let error = load("", &[("MESHD_LISTEN", "7000")], &[]).unwrap_err();
    assert!(
        error.starts_with("MESHD_LISTEN: cannot use \"7000\""),
        "{error}"
    );
    let variables = ["MESHD_PEERS", "MESHD_SERVICE_HOST"].map(|name| (name.into(), "x".into()));
    assert_eq!(
        layers::misspelt_variables(&variables),
        [("MESHD_PEERS".into(), "MESHD_PEER".into())]
    );
}

/// `text`, which is Latin-1, as editors save it.
fn savings(text: &str) -> [Vec<u8>; 6] {
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    [
        text.trim_end().into(),
        format!("\n{text}\n\n").into(),
        windows.clone().into(),
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        text.chars().map(|c| c as u8).collect(),
    ]
}

#[test]
fn a_config_or_secret_means_the_same_however_it_was_saved() {
    for bytes in savings("open = true\nname = 'Köln'\n") {
        assert_eq!(load(bytes, &[], &[]).unwrap().name, "köln".parse().ok());
    }
    let clean = "un très long mot de passe\n";
    let decomposed = clean.replace('è', "e\u{300}").into_bytes();
    for bytes in savings(clean).into_iter().chain([decomposed]) {
        assert_eq!(
            secret::parse(&bytes),
            Ok(secret::parse(clean.as_bytes()).unwrap())
        );
    }
    assert!(
        savings("fifteen bytes!!\n")
            .iter()
            .all(|bytes| secret::parse(bytes).is_err())
    );
}

#[test]
fn settings_that_contradict_each_other_are_refused() {
    for (flags, message) in [
        ("", "--secret-file FILE"),
        ("--open --allow fd6d::1", "choose one"),
        ("--open --tun-mtu 1400", "--tun NAME"),
        ("--open --expose 1=a:1 --expose 1=b:2", "port 1 twice"),
        ("--secret-file /dev/zero", "over the limit"),
        ("--secret-file /dev/null", "--generate-secret"),
    ] {
        let flags = load("", &[], &flags.split_whitespace().collect::<Vec<_>>()).unwrap();
        let error = format!("{:#}", Config::new(flags).err().unwrap());
        assert!(error.contains(message), "{error}");
    }
}

#[test]
fn every_flag_is_in_the_manual() {
    let manual = include_str!("../../../docs/configuration.md");
    for flag in Flags::command()
        .get_arguments()
        .filter_map(|arg| arg.get_long())
    {
        assert!(manual.contains(&format!("`--{flag}")), "--{flag}");
    }
}
