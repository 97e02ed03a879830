//! Text in columns.

use clap::builder::styling::{AnsiColor, Style};

use super::{print_styled, printable};

const GAP: usize = 2;

#[derive(Default)]
pub struct Table {
    rows: Vec<Vec<Cell>>,
}

/// One line of text, and its colour where the output takes colours.
pub struct Cell {
    text: String,
    style: Style,
}

impl Table {
    pub fn with_headings(headings: &[&str]) -> Self {
        let heading = |text| Cell { style: Style::new().bold(), ..Cell::from(text) };
        Self { rows: vec![headings.iter().copied().map(heading).collect()] }
    }

    pub fn push(&mut self, row: impl IntoIterator<Item = Cell>) {
        self.rows.push(row.into_iter().collect());
    }

    pub fn print(&self) -> anyhow::Result<()> {
        let columns = self.rows.iter().map(Vec::len).max().unwrap_or(0);
        let widths: Vec<_> = (0..columns).map(|column| self.width(column)).collect();
        let lines: Vec<_> = self.rows.iter().map(|row| line(row, &widths)).collect();
        print_styled(&lines.join("\n"))
    }

    fn width(&self, column: usize) -> usize {
        self.rows.iter().filter_map(|row| row.get(column)).map(Cell::width).max().unwrap_or(0)
    }
}

impl Cell {
    pub fn coloured(self, colour: AnsiColor) -> Self {
        Self { style: colour.on_default(), ..self }
    }

    fn width(&self) -> usize {
        self.text.chars().count()
    }
}

impl<T: AsRef<str>> From<T> for Cell {
    fn from(text: T) -> Self {
        // A line feed would let a message pass itself off as another row.
        Self { text: printable(&text.as_ref().replace(['\n', '\t'], " ")), style: Style::new() }
    }
}

pub fn or_dash(text: Option<String>) -> Cell {
    text.as_deref().unwrap_or("-").into()
}

fn line(row: &[Cell], widths: &[usize]) -> String {
    let padded = |(cell, width): (&Cell, &usize)| {
        let Cell { text, style } = cell;
        format!("{style}{text}{style:#}{}", " ".repeat(width + GAP - cell.width()))
    };
    row.iter().zip(widths).map(padded).collect::<String>().trim_end().to_owned()
}
