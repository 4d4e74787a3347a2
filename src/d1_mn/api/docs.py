"""The API browser at /docs."""

from fastapi import APIRouter

router = APIRouter()
