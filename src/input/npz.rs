//! The arrays of an `.npz`. The largest is converted as it is read, so that it is never held twice.

use super::Wanted;
use super::encoding::{Archive, check_expanded, damaged};
use super::names::{LOG_RATIO, canonical};
use super::numpy::{self, Array};
use super::sheet::Sheet;
use crate::error::{Result, refuse};
use crate::memory;
use std::io::{Read, sink};

/// Bytes that show how an array is stored.
const OPENING: u64 = 1 << 16;

pub fn read(archive: &mut Archive, wanted: Wanted) -> Result<Sheet> {
    let mut listed = Vec::new();
    for index in 0..archive.len() {
        let member = archive.by_index(index).map_err(damaged)?;
        let Some(name) = member.name().map_err(damaged)?.strip_suffix(".npy").map(String::from) else {
            refuse!("this archive is not a NumPy .npz; if it is a spreadsheet, save it as CSV");
        };
        listed.push((name, member.size()));
    }
    check_expanded(listed.iter().fold(0, |total: u64, member| total.saturating_add(member.1)))?;
    if let [(name, _)] = &mut listed[..]
        && canonical(name) != LOG_RATIO
    {
        name.clear();
    }

    let largest = (0..listed.len()).max_by_key(|&index| listed[index].1);
    let (mut arrays, mut streamed) = (Vec::new(), None);
    for (index, (name, size)) in listed.into_iter().enumerate() {
        let (mut member, mut bytes) = (archive.by_index(index).map_err(damaged)?, Vec::new());
        member.by_ref().take(OPENING).read_to_end(&mut bytes).map_err(damaged)?;
        // An array without a name is looked through before it is converted.
        if Some(index) == largest
            && size > OPENING
            && !name.is_empty()
            && let Some((header, row)) = numpy::plain_rows(&bytes)
        {
            bytes.truncate(header + row);
            arrays.push(Array { name, bytes, length: size as usize });
            streamed = Some((index, header as u64, size));
            continue;
        }
        memory::require(size as f64, "expanding it", "use fewer rows")?;
        bytes.reserve_exact((size as usize).saturating_sub(bytes.len()));
        read_rest(member, size.saturating_sub(bytes.len() as u64), &mut bytes)?;
        arrays.push(Array::whole(name, bytes));
    }
    let Some((index, header, size)) = streamed else { return numpy::read(&arrays, None, wanted) };
    let mut member = archive.by_index(index).map_err(damaged)?.take(size);
    std::io::copy(&mut member.by_ref().take(header), &mut sink()).map_err(damaged)?;
    let sheet = numpy::read(&arrays, Some(&mut member), wanted)?;
    let rest = member.limit();
    read_rest(member.into_inner(), rest, &mut sink())?;
    Ok(sheet)
}

/// The checksum is compared at the end, and one byte more shows an archive that understates its size.
fn read_rest(member: impl Read, rest: u64, bytes: &mut impl std::io::Write) -> Result<()> {
    if std::io::copy(&mut member.take(rest + 1), bytes).map_err(damaged)? > rest {
        return Err(damaged("an array is longer than it says"));
    }
    Ok(())
}
