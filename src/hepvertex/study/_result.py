from dataclasses import dataclass


@dataclass
class StudyResult:
    settings: dict
    numbers: dict
    histograms: dict
