//! Turns the difference between two headers into what a milter can ask for.
//!
//! Mail servers count positions differently, and include fields that a milter is not shown. So no
//! edit names a position: fields are changed or removed by name, and added at the top or the end.

use std::collections::{HashMap, HashSet};

use crate::mail::Field;

#[derive(Debug, PartialEq)]
pub(super) enum Edit<'a> {
    /// The field is counted from 1 among those of its name.
    Remove(u32, &'a Field),
    Change(u32, &'a Field),
    Prepend(&'a Field),
    Append(&'a Field),
}

/// The edits that, in this order, make `old` into exactly `new`.
pub(super) fn between<'a>(old: &'a [Field], new: &'a [Field]) -> Vec<Edit<'a>> {
    let wanted: HashSet<_> = new.iter().map(Field::raw).collect();
    let present: HashSet<_> = old.iter().map(Field::raw).collect();
    // What takes the place of each old field, and how many of those places have been passed.
    let mut successors = vec![None; old.len()];
    let mut passed = 0;
    let (mut top, mut placed) = (0, 0);
    for field in new {
        let mut ahead = old[passed..].iter();
        let place = if present.contains(field.raw()) {
            ahead.position(|old| old.raw() == field.raw())
        } else if field.value().trim_ascii().is_empty() {
            // To change a field to nothing would remove it.
            None
        } else {
            let mut leaving = ahead.take_while(|old| !wanted.contains(old.raw()));
            leaving.position(|old| old.name() == field.name())
        };
        match place {
            Some(place) => {
                passed += place + 1;
                successors[passed - 1] = Some(field);
            }
            None if passed == 0 => top += 1,
            // This field can only go at the end, so all that follow it must too.
            None => break,
        }
        placed += 1;
    }

    let mut counts = HashMap::new();
    let mut edits = Vec::new();
    for (old, successor) in old.iter().zip(successors) {
        let count = counts.entry(old.name().to_ascii_lowercase()).or_insert(0);
        *count += 1;
        match successor {
            None => edits.push(Edit::Remove(*count, old)),
            Some(new) if new.raw() != old.raw() => edits.push(Edit::Change(*count, new)),
            Some(_) => {}
        }
    }
    // Last first, so that no removal changes the count of a field still to be edited.
    edits.reverse();
    edits.extend(new[..top].iter().rev().map(Edit::Prepend));
    edits.extend(new[placed..].iter().map(Edit::Append));
    edits
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::smtp::tests::seeded;

    fn fields(pairs: &[(&str, &str)]) -> Vec<Field> {
        let field = |(name, value): &(&str, &str)| Field::new(name, value);
        pairs.iter().map(field).collect()
    }

    /// Does what a mail server would.
    fn apply(mut header: Vec<Field>, edits: &[Edit]) -> Vec<Field> {
        for edit in edits {
            let find = |count: u32, field: &Field| {
                let mut same = (0..header.len()).filter(|at| header[*at].is(field.name()));
                same.nth(count as usize - 1).unwrap()
            };
            match *edit {
                Edit::Remove(count, field) => drop(header.remove(find(count, field))),
                Edit::Change(count, field) => {
                    assert!(!field.text().is_empty());
                    let at = find(count, field);
                    header[at] = field.clone();
                }
                Edit::Prepend(field) => header.insert(0, field.clone()),
                Edit::Append(field) => header.push(field.clone()),
            }
        }
        header
    }

    #[test]
    fn fields_that_stay_are_not_touched() {
        let old = fields(&[
            ("Subject", "[secure] a"),
            ("Content-Type", "text/plain"),
            ("From", "a"),
            ("X-Postseal-Status", "forged"),
            ("To", "b"),
        ]);
        let new = fields(&[
            ("X-Postseal-Status", "ours"),
            ("Subject", "a"),
            ("From", "a"),
            ("To", "b"),
            ("Content-Type", "application/pkcs7-mime"),
        ]);
        let expected = [
            Edit::Remove(1, &old[3]),
            Edit::Remove(1, &old[1]),
            Edit::Change(1, &new[1]),
            Edit::Prepend(&new[0]),
            Edit::Append(&new[4]),
        ];
        assert_eq!(between(&old, &new), expected);
        assert_eq!(between(&old, &old), []);
    }

    fn header() -> impl Strategy<Value = Vec<Field>> {
        let name = proptest::sample::select(&["A", "a", "B", "C"][..]);
        let value = proptest::sample::select(&["", "1", "2"][..]);
        proptest::collection::vec((name, value), 0..8).prop_map(|pairs| fields(&pairs))
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn the_edits_give_the_new_header_in_its_order(old in header(), new in header()) {
            prop_assert_eq!(&apply(old.clone(), &between(&old, &new)), &new);
        }
    }
}
