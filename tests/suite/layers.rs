//! Imports run only downward, as the table in docs/architecture.md says.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

#[test]
fn a_module_imports_only_from_the_rows_below_it() {
    let table = include_str!("../../docs/architecture.md").lines();
    let rows = table
        .skip_while(|line| !line.starts_with("| `cli`"))
        .take_while(|line| line.starts_with('|'));
    let names = |line: &'static str| {
        line.split('|')
            .nth(1)
            .unwrap()
            .split('`')
            .skip(1)
            .step_by(2)
    };
    let depths: HashMap<_, _> = rows
        .enumerate()
        .flat_map(|(depth, line)| names(line).map(move |name| (name, depth)))
        .collect();

    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let sources = ["src", "crates/postseal-smime/src"].map(|folder| root.join(folder));
    let mut checked = 0;
    let all = sources.iter();
    for (source, file) in all.flat_map(|it| files(it).into_iter().map(move |file| (it, file))) {
        let top = file
            .strip_prefix(source)
            .unwrap()
            .iter()
            .next()
            .unwrap()
            .to_str()
            .unwrap();
        let module = top.trim_end_matches(".rs");
        if ["lib", "main", "fuzz", "testing"].contains(&module) {
            continue;
        }
        for used in imports(&fs::read_to_string(&file).unwrap()) {
            let allowed = used == module || used == "testing" || depths[&*used] > depths[module];
            assert!(allowed, "{} imports {used}", file.display());
            checked += 1;
        }
    }
    assert!(checked > 100);
}

fn files(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries
            .flat_map(|entry| files(&entry.unwrap().path()))
            .collect(),
        Err(_) if path.extension().is_some_and(|extension| extension == "rs") => {
            vec![path.to_owned()]
        }
        Err(_) => Vec::new(),
    }
}

/// The modules named after `crate::`, singly or in braces, outside comments.
fn imports(text: &str) -> Vec<String> {
    let code: String = text
        .lines()
        .filter(|line| !line.trim_start().starts_with("//"))
        .collect();
    let first_word = |path: &str| {
        path.trim_start()
            .chars()
            .take_while(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || *c == '_')
            .collect()
    };
    let paths = code
        .split("crate::")
        .skip(1)
        .flat_map(|rest| match rest.strip_prefix('{') {
            Some(list) => list.split('}').next().unwrap().split(',').collect(),
            None => vec![rest],
        });
    paths
        .map(first_word)
        .filter(|name: &String| !name.is_empty())
        .collect()
}
