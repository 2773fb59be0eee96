//! Files as people save them.

use crate::support::{Scratch, data, normals};
use asym::input::{read_matrix, read_observations, read_table};
use asym::nalgebra::DMatrix;
use asym::{Nonlinearity, Result};
use std::path::PathBuf;

fn read<T>(content: impl AsRef<[u8]>, reader: impl Fn(PathBuf) -> Result<asym::input::Loaded<T>>) -> Result<T> {
    reader(Scratch::with("f.csv", content).path().join("f.csv")).map(|loaded| loaded.value)
}

/// The same content in other spellings. `clean` has a header, commas and decimal points.
fn spellings(clean: &str) -> Vec<Vec<u8>> {
    let by_line = |change: &dyn Fn(usize, &str) -> String| {
        clean.lines().enumerate().map(|(index, line)| change(index, line) + "\n").collect::<String>()
    };
    let quoted = |line: &str| format!("\"{}\"", line.replace(',', "\",\""));
    let numbered = |name: &str, from: usize| {
        by_line(&|index, line| {
            if index == 0 { format!("{name}{line}") } else { format!("{},{line}", index + from - 1) }
        })
    };
    let texts = [
        format!("\u{feff}{clean}"),
        clean.replace('\n', "\r\n"),
        clean.replace('\n', "\r"),
        clean.replace(',', "\t"),
        clean.replace(',', "   "),
        clean.replace(',', " , "),
        clean.replace(',', ";"),
        clean.replace(',', ";").replace('.', ","),
        clean.replace(',', "\t").replace('.', ","),
        clean.replace(',', " ").replace('.', ","),
        clean.replace('\n', ",\n"),
        clean.replace('\n', "\n\n# a comment, with 1 number\n"),
        clean.replace('-', "−"),
        clean.trim_end().into(),
        clean.to_uppercase(),
        format!("Results of run 7\n\n{clean},,\n"),
        format!("Report\n\"\"\n{clean}"),
        by_line(&|_, line| quoted(line)),
        by_line(&|_, line| quoted(line).replace('.', ",")),
        numbered(",", 0),
        numbered("\"\",", 1),
        numbered("Unnamed: 0,", 5),
        numbered("X,", 1),
        by_line(&|index, line| if index == 0 { line.into() } else { format!("\"{index}\",{line}") }).replace(',', " "),
        by_line(&|index, line| if index == 0 { format!(",{line}") } else { format!("row{index},{line}") }),
    ];
    let wide = |to_bytes: fn(u16) -> [u8; 2]| format!("\u{feff}{clean}").encode_utf16().flat_map(to_bytes).collect();
    texts.into_iter().map(String::into_bytes).chain([wide(u16::to_le_bytes), wide(u16::to_be_bytes)]).collect()
}

#[test]
fn a_matrix_reads_the_same_in_every_spelling() {
    let plain = std::fs::read_to_string(data().join("mixing.csv")).unwrap();
    let expected = read(&plain, read_matrix).unwrap();
    assert_eq!(expected[(1, 0)], -0.3);
    let pandas = format!("0,1,2,3\n{plain}").into_bytes();
    for content in spellings(&format!("a,b,c,d\n{plain}")).into_iter().chain([pandas]) {
        assert_eq!(read(&content, read_matrix), Ok(expected.clone()), "{}", String::from_utf8_lossy(&content));
    }
}

#[test]
fn observations_read_the_same_in_every_spelling() {
    for columns in [1, 2] {
        let expected = DMatrix::from_vec(12, columns, normals(0, 12 * columns, 0.0, 5.0));
        let rows: String = expected
            .row_iter()
            .map(|row| row.iter().map(f64::to_string).collect::<Vec<_>>().join(",") + "\n")
            .collect();
        for content in spellings(&format!("{}\n{rows}", ["u", "u,v"][columns - 1])) {
            assert_eq!(
                read(&content, read_observations),
                Ok(expected.clone()),
                "{}",
                String::from_utf8_lossy(&content)
            );
        }
    }
}

#[test]
fn a_table_reads_the_same_in_every_spelling() {
    let clean = std::fs::read_to_string(data().join("numpy/table.csv")).unwrap();
    let estimate = |content: &[u8]| {
        read(content, read_table).and_then(|table| table.fit(&Nonlinearity::Nce)).map(|fit| fit.estimate)
    };
    let expected = estimate(clean.as_bytes()).unwrap();
    for content in spellings(&clean).into_iter().chain([format!("# {clean}").into_bytes()]) {
        assert_eq!(estimate(&content), Ok(expected.clone()), "{}", String::from_utf8_lossy(&content[..200]));
    }
}

#[test]
fn a_hole_or_a_doubt_is_reported_with_its_line_and_column() {
    let cases = [
        ("u,v\n1.5,2\n\n# note\n3,NA\n", "line 5, column 2 ('v') holds 'NA'"),
        ("u,v\n1.5,2\n,4\n", "line 3, column 1 ('u') is empty"),
        ("u,v\n1.5,2\n3,\n", "line 3, column 2 ('v') is empty"),
        ("NaN,2\n3,4\n", "line 1, column 1 holds 'NaN'"),
        ("1.5x,2\n3,4\n", "line 1, column 1 holds '1.5x'"),
        ("u\n1.5\n#N/A\n2\n", "line 3, column 1"),
        ("u\n#DIV/0!\n1.5\n2\n", "line 2, column 1"),
        ("u\nabout 4\n1.5\n2\n", "line 2, column 1"),
        (",0,1\n1,1,0\n1,0,0\n", "line 1, column 1 is empty"),
        ("u,v,w\n1,2,\n3,4,\n", "line 2, column 3 ('w') is empty"),
        ("u,v\n1,2\n3,inf\n", "line 3, column 2 ('v') is infinite"),
        ("u,v\n1,2\n3,4\n5,6,7\n", "line 4, column 3"),
        ("u;v\n1,5;2\n3;4.5\n", "one decimal mark"),
        ("u\tv\n1,234\t2\n3\t4,500\n", "decimals or thousands"),
    ];
    for (content, phrase) in cases {
        let message = read(content, read_observations).unwrap_err().to_string();
        assert!(message.contains(phrase), "{content:?}: {message}");
    }
}

#[test]
fn line_numbers_hold_far_into_a_large_file() {
    let content = format!("u,v\n{}7,oops\n", "0.123456789,-1.5\n\n".repeat(600_000));
    assert!(read(content, read_observations).unwrap_err().to_string().contains("line 1200002, column 2"));
}
