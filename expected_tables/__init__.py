"""The papers' tables as printed. This file only lets them be installed and found."""
